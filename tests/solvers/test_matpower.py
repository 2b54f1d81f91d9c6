import pytest

from tieline_solvers import InvalidCase, solve
from tieline_solvers.formats import read_case

TRIANGLE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;  % it's the usual base
mpc.bus = [
    1  3  0   0  0 0 1 1 0 230 1 1.1 0.9;
    2  2  0   0  0 0 1 1 0 0   1 1.1 0.9;
    30 1  90  20 0 5 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 Inf -Inf 1.02 100 1 200 0;
    2 0 0 50  -50  1    100 1 200 0;
    2 0 0 50  -50  1    100 0 200 0;
];
mpc.branch = [
    1 2  0.01 0.1 0 0  0 0 0 0 1 -360 360;
    1 30 0.01 0.1 0 50 0 0 0 0 1 0 0;
    2 30 0.01 0.2 0 0  0 0 1 0 1 -30 30;
    2 30 0.01 0.2 0 0  0 0 0 0 1 -30 30;
];
mpc.gencost = [
    2 0 0 3 0 10 7 0;
    1 0 0 2 0 0 100 2000;
    2 0 0 2 1 0 0 0;
];
"""


def read(text):
    return read_case(text.encode(), "triangle.m")


def test_a_grid_file_is_a_case_with_one_market():
    case = read(TRIANGLE)
    grid = case.grid_of(case.markets[0])
    assert [(b.id, b.limit_mw, b.tap, b.angle_max_deg) for b in grid.branches] == [
        ("1-2", None, 1, None),
        ("1-30", 50, 1, None),
        ("2-30", None, 1, 30),
        ("2-30#2", None, 1, 30),
    ]
    assert [bus.base_kv for bus in grid.buses] == [230, None, 230]
    # Two thirds of G1's and one third of G2's output cross 1-30, so they make 60 and 30 MW.
    assert solve("dispatch", case).total_cost == pytest.approx(60 * 10 + 7 + 30 * 20)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 30 0.01", "1 31 0.01", r'line 16, .*to_bus: unknown bus "31"'),
        ("90  20", "9o  20", r'line 7.*"9o"'),
        ("1.02 100 1 200 0;", "1.02;", r"line 10: .* needs at least 10 columns"),
        ("2 0 0 3 0 10 7 0", "2 0 0 3 -1 10 7 0", r"line 21, .*not convex"),
        ("2 0 0 3 0 10 7 0", "2 0 0 4 1 10 7 0", r"line 21: .*above the second degree"),
        ("0 0 0;\n];\n", "0 0 0;\n];\nmpc = scale_load(2, mpc);", r"line 25"),
        ("0 0 0;\n];\n", "0 0 0;\n", r"line 20"),
        ("mpc.branch", "mpc.brunch", r"mpc.branch: is missing"),
    ],
)
def test_a_bad_file_names_the_line(old, new, message):
    assert old in TRIANGLE
    with pytest.raises(InvalidCase, match=message):
        read(TRIANGLE.replace(old, new))
