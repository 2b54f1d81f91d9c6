import copy
import json
import random

import pytest

from tests.examples import example
from tieline_solvers import InvalidCase, UnknownSolver, load_case, solve
from tieline_solvers.formats import read_case

GRID = ("grids", "nine-bus")
FAULTS = {
    "unknown bus": (
        (*GRID, "branches", 1, "to_bus"),
        "55",
        'grids.nine-bus.branches[id=4-5].to_bus: unknown bus "55"',
    ),
    "unknown bus of a participant": (
        ("participants", 2, "bus"),
        42,
        'participants[id=factory-b].bus: unknown bus "42" in the grid of market "B"',
    ),
    "duplicate id": (
        ("tie_lines", 2, "id"),
        "A-B",
        'tie_lines[2].id: duplicate id "A-B", first used at position 0',
    ),
    "concave polynomial": (
        (*GRID, "generators", 0, "cost", "quadratic"),
        -0.1,
        "grids.nine-bus.generators[id=G1].cost.quadratic: the cost is not convex",
    ),
    "concave points": (
        (*GRID, "generators", 1, "cost"),
        {"points": [[0, 0], [100, 3000], [300, 4000]]},
        "generators[id=G2].cost.points[1]: the cost is not convex: its slope falls from 30 to 5",
    ),
    "profile length": (
        ("markets", 1, "load_factor"),
        [1, 0.9],
        "markets[id=B].load_factor: has 2 values, but the horizon has 1 period;",
    ),
    "off the boundaries": (
        ("transactions", 0, "start"),
        "2027-01-04T00:20:00Z",
        "transactions[id=t1].start: 2027-01-04T00:20:00Z is not on a period boundary",
    ),
    "time without offset": (
        ("transactions", 1, "end"),
        "2027-01-04T01:00:00",
        "transactions[id=t2].end: needs a UTC offset",
    ),
    "unknown key": (
        (*GRID, "branches", 0, "limit"),
        5,
        'branches[id=1-4].limit: unknown key; did you mean "limit_mw"?',
    ),
    "true as a number": (("tie_lines", 1, "fee"), True, "tie_lines[id=B-C].fee: must be a number"),
    "negative MW": (("transactions", 1, "mw"), -5, "transactions[id=t2].mw: must be greater than"),
    "misspelt seller": (
        ("transactions", 0, "seller"),
        "plant_a",
        'seller: unknown participant "plant_a"; did you mean "plant-a"?',
    ),
    "efficiency in percent": (
        ("participants", 0, "storage"),
        {"energy_mwh": 1, "power_mw": 1, "efficiency": 90},
        "storage.efficiency: must be less than or equal to 1 (got 90)",
    ),
    "currency": (("currency",), "dollar", 'currency: unknown currency "dollar"'),
    "time zone": (("horizon", "time_zone"), "Berlin", "horizon.time_zone: unknown time zone"),
}


def put(document, path, value):
    for step in path[:-1]:
        document = document[step]
    document[path[-1]] = value


def problems(document):
    with pytest.raises(InvalidCase) as caught:
        load_case(document)
    return caught.value.problems


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_gives_one_message_with_its_place(fault):
    path, value, message = FAULTS[fault]
    case = example("four-markets")
    put(case, path, value)
    [problem] = problems(case)
    assert message in str(problem)
    assert problem.path[: len(path)] == path


def test_all_faults_are_listed_at_once():
    case = example("four-markets")
    for path, value, _ in FAULTS.values():
        put(case, path, value)
    found = [str(problem) for problem in problems(case)]
    assert len(found) == len(FAULTS)
    for _, _, message in FAULTS.values():
        assert any(message in text for text in found), message


def test_an_island_with_load_and_no_supply():
    case = example("four-markets")
    for branch in case["grids"]["nine-bus"]["branches"]:
        branch["in_service"] = branch["id"] not in ("6-7", "7-8")
    [problem] = problems(case)
    assert problem.place == "grids.nine-bus.buses[id=7]"
    assert 'bus "7" has 100 MW of load and no supply' in problem.message


def test_numbers_as_ids_are_read_as_text():
    case = example("four-markets")
    case["participants"][2]["bus"] = 5
    assert load_case(case).participants[2].bus == "5"


def test_bad_options_and_solvers_are_named():
    with pytest.raises(InvalidCase, match=r'options.metod: unknown key; did you mean "method"'):
        solve("routing", example("four-markets"), metod="exact")
    with pytest.raises(UnknownSolver, match='did you mean "routing"'):
        solve("routng", example("four-markets"))


def places(node, path=()):
    steps = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for step in steps:
        yield (*path, step)
        yield from places(node[step], (*path, step))


def test_any_damage_gives_problems_or_a_result_and_never_a_crash():
    rng, sound = random.Random(1), example("four-markets")
    sound["reservations"] = [{"kind": "load", "market": "A", "element": "5", "mw": 1}]
    sound["transactions"][0]["start"] = "2027-01-04T00:00:00Z"
    sound["participants"][0]["storage"] = {"energy_mwh": 1, "power_mw": 1}
    junk = [
        None,
        "",
        "x",
        "5",
        "A",
        -1,
        0,
        3,
        1e300,
        float("nan"),
        True,
        [],
        [[]],
        [1],
        {},
        {"a": 1},
    ]
    everywhere, refused = list(places(sound)), 0
    for _ in range(600):
        case = copy.deepcopy(sound)
        for path in sorted(rng.sample(everywhere, rng.randint(1, 2)), key=len, reverse=True):
            put(case, path, copy.deepcopy(rng.choice(junk)))
        try:
            assert solve("routing", case).status == "solved"
        except InvalidCase as error:
            refused += bool(error.problems)
    assert 400 < refused < 600


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"name": "a",\n "markets": [}', "line 2, column 14: not valid JSON"),
        (b'{"name": "a", "name": "b"}', "name: this key is given more than once"),
        (b'{"markets": [{"tariff": 1e999}]}', "markets[0].tariff: must be a finite number"),
        (b'{"markets": [{"tariff": NaN}]}', "markets[0].tariff: must be a finite number"),
        (b'{"name": "a\\u0000"}', "name: holds a NUL character"),
        (b'{"name": "a\\ud800"}', "name: holds half of a surrogate pair"),
        (b"[" * 40 + b"]" * 40, "nests deeper than"),
        (b"[" * 100_000, "nests deeper than"),
        (b'{"name": ' + b"1" * 5000 + b"}", "thousands of digits"),
        (b'{\n"name": "Z\xfcrich"}', "line 2: byte 0xfc is not valid UTF-8"),
        (b"[]", "document: must be an object"),
    ],
    ids=range(11),
)
def test_bad_json(content, message):
    with pytest.raises(InvalidCase) as caught:
        read_case(content, "case.json")
    assert message in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_json_as_windows_saves_it(encoding):
    case = example("four-markets") | {"description": "Zürich"}
    text = json.dumps(case, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    assert read_case(text.encode(encoding), "CASE.JSON") == load_case(case)
