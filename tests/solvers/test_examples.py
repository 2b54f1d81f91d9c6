import pytest

from tests.examples import assert_matches, example, expected_runs
from tieline_solvers import load_case, solve
from tieline_solvers.examples import example_cases


@pytest.mark.parametrize(("name", "run"), expected_runs())
def test_example_gives_its_expected_result(name, run):
    case = load_case(example_cases()[name] / "case.json")
    result = solve(run["solver"], case, **run["options"])
    assert_matches(result.model_dump(mode="json"), run["expect"], run["tolerance"])


@pytest.mark.parametrize("name", example_cases())
def test_a_dumped_case_reads_back_the_same(name):
    case = load_case(example(name))
    assert load_case(case.model_dump(mode="json")) == case
