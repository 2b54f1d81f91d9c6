import pytest

from tests.solvers.import_samples import NAMES, TRIANGLE, mat_file, triangle_fields
from tieline_solvers import InvalidCase, solve
from tieline_solvers.formats import CaseWarning, import_case, read_case
from tieline_solvers.formats.matpower.script import run_script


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
        ("1.02 100 1 200 0;", "1.02;", "line 10: this row has 6 columns, but others have 10"),
        ("2 0 0 3 0 10 7 0", "2 0 0 3 -1 10 7 0", r"line 21, .*not convex"),
        ("2 0 0 3 0 10 7 0", "2 0 0 4 1 10 7 0", r"line 21: .*above the second degree"),
        ("0 0 0;\n];\n", "0 0 0;\n];\nmpc = scale_load(2, mpc);", r"line 25"),
        ("0 0 0;\n];\n", "0 0 0;\n", r"line 20"),
        ("100 1 200 0;", "100 NaN 200 0;", "line 10: column 8 of mpc.gen must be a finite"),
        ("0 50 0 0", "0 NaN 0 0", r"line 16, .*limit_mw: must be a finite number"),
        ("30 1  90", "30 7  90", "line 7: .*unknown bus type 7"),
        ("90  20", "2^-1^2 20", "line 7: a power after a negative exponent needs parentheses"),
        ("90  20", "90,,20", "line 7: expected a value"),
        ("90  20", "9.0.1  20", 'line 7: "9.0.1" is not a number'),
        ("= 100;", "= [100 5];", "line 3: mpc.baseMVA must be a single number"),
        ("0 0 0;\n];\n", "0 0 0;\n];\nmpc.bus([true true], 3) = 7;", "line 25: true and false"),
        ("mpc.branch", "mpc.brunch", r"mpc.branch: is missing"),
    ],
)
def test_a_bad_file_names_the_line(old, new, message):
    assert old in TRIANGLE
    with pytest.raises(InvalidCase, match=message):
        read(TRIANGLE.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("90  20 0", "90, 20,0"),
        ("90  20", "90 ... the load ];\n 20"),
        ("90  20", "9e1 +2D1"),
        ("90  20", "sqrt(8100) 30 - 10"),
        ("0.9;\n", "0.9\n"),
        ("0.9;\n", "0.9; "),
        ("0.9;\n", "0.9;  % ] and '\n\n%{\n 9 9 9;\n%}\n"),
        ("\n", "\r\n"),
        ("mpc", "grid"),
        ("function mpc = triangle\n", ""),
        ("mpc.", ""),
        ("mpc.version = '2';", "fprintf('a; b) %d', 1), disp hello"),
    ],
)
def test_other_spellings_give_the_same_case(old, new):
    assert old in TRIANGLE
    assert read(TRIANGLE.replace(old, new)) == read(TRIANGLE)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 -2, 1 - 2, 1-2, 1 - -2, 1 (2)]", [[1, -2, -1, -1, 3, 1, 2]]),
        ("[-2^2 2^3^2 2^-1 6/2*3 1./4]", [[-4, 64, 0.5, 9, 0.25]]),
        ("[1:3; 6:-2:1]'", [[1, 6], [2, 4], [3, 2]]),
        ("[a(end, :) a(1, end-1) size(a, 1)]", [[4, 5, 6, 2, 2]]),
        ("[a(:, [3 1]) .* [10; 1], zeros(2, 1); 7 8 9]", [[30, 10, 0], [6, 4, 0], [7, 8, 9]]),
        ("1:3; mpc.x(end) = 9", [[1, 2, 9]]),
        ("1; b = mpc; b.x = 2", [[1]]),
        ("1; if 0, for k = 1:2, f(k(end)'); end, elseif 1, mpc.x = 2; else, g(); end", [[2]]),
        ("1; if 0, if 1, a = 1; else if 1, a = 2; end, end, mpc.x = 2; end", [[1]]),
        ("1; if 0, for k = 1:2 if k, a = 1; end, end, mpc.x = 2; end", [[1]]),
        ("1; if 0, if 1, a = 1 end, end, mpc.x = 2; end", [[2]]),
        ("1; return; mpc.x = 2", [[1]]),
    ],
)
def test_arithmetic_follows_matlab(text, expected):
    assert run_script(f"a = [1 2 3; 4 5 6];\nmpc.x = {text};")["x"].cells.tolist() == expected


def test_column_names_match_pypower():
    from pypower import idx_brch, idx_bus, idx_cost, idx_gen

    compared = 0
    for module in (idx_brch, idx_bus, idx_cost, idx_gen):
        for name in filter(str.isupper, vars(module)):
            is_code = name in ("PQ", "PV", "REF", "NONE", "PW_LINEAR", "POLYNOMIAL")
            ours = run_script(f"define_constants; mpc.x = {name};")["x"].cells.item()
            assert ours == getattr(module, name) + (not is_code), name
            compared += 1
    assert compared == 74


def test_ohms_and_kilowatts_are_converted_by_the_statements_below():
    grid = read(
        TRIANGLE
        + """
[~, ~, ~, ~, NUMBER, KIND, PD, QD] = idx_bus;
[F_BUS, T_BUS, ...
    BR_R, BR_X] = idx_brch;
ohms = (mpc.bus(1, 10) * 1e3)^2 / (mpc.baseMVA * 1e6);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / ohms;
mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;
mpc.bus(:, QD) = mpc.bus(:, PD) * tan(acos(0.8));
"""
    ).grids["triangle"]
    assert grid.branches[0].x_pu == pytest.approx(0.1 / 529)
    assert (grid.buses[2].load_mw, grid.buses[2].load_mvar) == pytest.approx((0.09, 0.0675))


@pytest.mark.parametrize(
    "statement",
    [
        "eval('mpc.baseMVA = 1');",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "mpc.gen(:, 2) = [];",
        "mpc.bus(4, 3) = 1;",
        "mpc.bus(0, 3) = 1;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(:, 3) += 1;",
        "mpc.baseMVA = sqrt(-1);",
        "disp(1); load other",
        "if mpc.baseMVA > 1, mpc.baseMVA = 1; end",
        "end; mpc.baseMVA = 1;",
        "x = zeros(1e5);",
        "x = 1:1e12;",
        "x = " + "(" * 500 + "1" + ")" * 500,
        "%{",
    ],
    ids=lambda statement: statement[:25],
)
def test_any_other_statement_is_refused_with_its_line(statement):
    with pytest.raises(InvalidCase, match=r"^line 25: "):
        read(TRIANGLE + statement)


def test_names_are_kept_and_other_fields_are_listed():
    costs = "mpc.gencost = [mpc.gencost; mpc.gencost];"
    with pytest.warns(CaseWarning) as caught:
        case = read(TRIANGLE + NAMES + costs + "mpc.if.lims = [1 -5 5];")
    assert [bus.name for bus in case.grids["triangle"].buses] == ["Zürich", "it's 100% ]", "c"]
    assert "reactive" in str(caught[0].message)
    assert '"mpc.if"' in str(caught[1].message)


def test_names_in_a_windows_code_page():
    imported = import_case((TRIANGLE + NAMES).encode("cp1252"), "triangle.m")
    assert imported.case == read(TRIANGLE + NAMES)
    assert "Windows-1252" in imported.warnings[0]
    assert not import_case(("% Шиш\n" + TRIANGLE).encode("cp1251"), "triangle.m").warnings


def test_a_lossy_dc_line_loses_power_in_both_directions():
    line = "mpc.dcline = [30 1 1 0 0 0 0 1 1 -40 10 0 0 0 0 1 0.05];"
    imported = import_case((TRIANGLE + line).encode(), "triangle.m")
    assert "one link per direction" in imported.warnings[0]
    # G1 makes all the power until 1-30 is full at 75 MW; the link brings the other 15.
    cost = 7 + 10 * (75 + 15 / 0.95 + 1)
    assert solve("dispatch", imported.case).total_cost == pytest.approx(cost)


def test_a_file_with_no_costs_imports_but_cannot_be_dispatched():
    case = read(TRIANGLE.partition("mpc.gencost")[0])
    with pytest.raises(InvalidCase, match="costs are missing"):
        solve("dispatch", case)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("in_struct", [False, True])
def test_a_mat_file_gives_the_same_case(compressed, in_struct):
    fields = triangle_fields()
    content = mat_file({"mpc": fields} if in_struct else fields, do_compression=compressed)
    assert read_case(content, "triangle.mat") == read(TRIANGLE + NAMES)


def test_a_bad_mat_file_names_the_row():
    fields = triangle_fields()
    fields["branch"][1, 1] = 31
    with pytest.raises(InvalidCase, match=r'mpc.branch, row 2, .*unknown bus "31"'):
        read_case(mat_file({"mpc": fields}), "a.mat")
    with pytest.raises(InvalidCase, match="-v7"):
        read_case(mat_file({"bus": fields["bus"]}, format="4"), "a.mat")


@pytest.mark.parametrize("version", ["", "version = '1';"])
def test_the_flows_of_a_solved_version_1_case_are_not_angle_limits(version):
    text = f"""{version} baseMVA = 100;
bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 90 0 0 0 1 1 0 230 1 1.1 0.9];
gen = [1 90 0 50 -50 1 100 1 200 0];
branch = [1 2 0 0.1 0 0 0 0 0 0 1 -3 20 3 -20];
dcline = [1 2 1 0 0 0 0 1 1 0 10 0 0 0 0 0 0];
"""
    grid = read(text).grids["triangle"]
    assert (grid.branches[0].angle_min_deg, grid.branches[0].angle_max_deg) == (None, None)
    assert [link.max_mw for link in grid.dc_links] == [10]
