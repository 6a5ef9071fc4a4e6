import dataclasses
import math
import warnings

import pytest
from grids import TWO_BUS
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases.formats.matpower.matlab import run_script
from gridclear.cases.formats.matpower.reader import case_from_tables


@pytest.mark.parametrize(
    ("name", "counts", "sums"),
    [  # from MATPOWER 8.1's loadcase
        ("case118", (118, 54, 186), (4242, 1438, 5.10337, 19.85673)),
        ("case10ba", (10, 1, 9), (12.368, 4.186, 0.3150151229, 0.2316408318)),
        ("case118zh", (118, 1, 132), (22.70972, 17.041068, 3.129991736, 1.992846281)),
    ],
)
def test_totals_match_matpower(name, counts, sums):
    info = gc.load_case(name).info()
    assert (info["buses"], info["generators"], info["branches"]) == counts
    found = [info[key] for key in ("load_mw", "load_mvar", "sum_r", "sum_x")]
    assert found == pytest.approx(sums, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 -2, 3 - 1, 4-1 +5]", [[1, -2, 2, 3, 5]]),
        ("[50/4 2^-1 -2^2 sin(acos(0.6))]", [[12.5, 0.5, -4, 0.8]]),
        ("[1 2 ... more\n 3\n%{\n9 9 9\n%}\n4 5 Inf % note\n]", [[1, 2, 3], [4, 5, math.inf]]),
        ("[1 2; 3 4]; mpc.x(:, 2) = mpc.x(:, 1) .* [10; 100]", [[1, 10], [3, 300]]),
        ("1; on = 0; if on\n k = find(a(end)); if b, c, end\n mpc.x = 2;\n end", [[1]]),
        ("1; if 1, mpc.x = 2; end", [[2]]),
        ("0; define_constants; mpc.x = [PD ANGMIN PC1 NCOST]", [[3, 12, 11, 4]]),
        ("0; [~, B] = idx_brch; mpc.x = B", [[2]]),
        ("[1:3; 6:-2:1]", [[1, 2, 3], [6, 4, 2]]),
        ("[1 2 3; 4 5 6]; mpc.x = mpc.x(end, end-1:end)", [[5, 6]]),
        ("[1 2]; mpc.x(end+1, :) = [3 4]; mpc.x(:, 4) = 9", [[1, 2, 0, 9], [3, 4, 0, 9]]),
        ("[1 2; 3 4]; mpc.x(1, :) = []", [[3, 4]]),
        ("[1 2; 3 4]; mpc.x = [mpc.x zeros(2, 1); ones(1, 3)]", [[1, 2, 0], [3, 4, 0], [1, 1, 1]]),
        ("[1 2; 3 4]; mpc.x = [mpc.x(3) mpc.x(:)' size(mpc.x, 2)]", [[2, 1, 3, 2, 4, 2]]),
        ("[1 2 3]; [r, c] = size(mpc.x); mpc.x = repmat([r c], 2, 1)", [[1, 3], [1, 3]]),
        ("[1 2; 3 4] * [1; 1]", [[3], [7]]),
        ("1; if 1, return; end\n mpc.x = unknown(2)", [[1]]),
        ("[1 2]; y = mpc.x; y(1, 1) = 7", [[1, 2]]),
    ],
)
def test_matlab_subset(text, expected):
    found = run_script(f"mpc.x = {text};", "f.m").fields["x"]
    assert found.tolist() == [pytest.approx(row) for row in expected]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1 2 0.01", "1 7 0.01", "line 13: branch 1 ends at unknown bus 7"),
        ("2 1 100", "2 1 NaN", "line 6: PD in mpc.bus is NaN"),
        ("1 150 0", "1 150 160", "line 10: generator 2 has Pmin 160 > Pmax 150"),
        ("2 1 100", "1 1 100", "line 6: bus 1 is defined twice"),
        ("2 1 100 20", "2 1 100", "line 6: this row has 12 cells"),
        ("0.01 0.1", "0,01 0,1", "line 13: .*decimal points"),
        ("3 0.05 30", "4 0.05 30", "line 17: NCOST is 4"),
        ("    2 0 0 3 0.05 30 0;\n", "", "1 rows for 2 generators"),
        ("0.05 30 0;\n];\n", "0.05 30", "line 15: .*truncated"),
        ("mpc.branch", "mpc.lines", "no table mpc.branch"),
        ("= 100;", "= system('ls');", "line 3: unknown or unsupported function 'system'"),
        ("= 100;", "= 100; for k = 1:2, end", "line 3: unsupported"),
        ("= 100;", "= " + "(" * 500 + "1" + ")" * 500, "line 3: nested more than"),
        ("'2'", "'3'", "neither '1' nor '2'"),
        ("= 100;", "= ones(1e5);", "line 3: the statements compute more than"),
        ("= 100;", "= 1:1e300;", "line 3: the statements compute more than"),
        ("= 100;", "= repmat(1:9000, 9000, 1);", "line 3: the statements compute more than"),
        ("= 100;", "= 100; a = 1; a(4e7, 4e7) = 1;", "line 3: the statements compute more than"),
        ("= 100;", "= (1:9000)' + (1:9000);", "line 3: the statements compute more than"),
        ("= 100;", "= [ones(2, 1) 1];", "line 3: tables that stand side by side"),
    ],
)
def test_bad_files_name_place_and_cause(write, old, new, cause):
    path = write("bad.m", TWO_BUS.replace(old, new))
    with pytest.raises(gc.InputError, match=f"bad.m.*{cause}"):
        gc.load_case(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_windows_files_read_the_same(write, encoding):
    text = (TWO_BUS + "% Zürich\n").replace("\n", "\r\n")
    clean = gc.load_case(write("grid.m", TWO_BUS))
    assert gc.load_case(write("grid.m", text.encode(encoding))) == clean


def test_what_is_off_drops_out_and_names_stay(write):
    text = TWO_BUS.replace("1 100 1 200", "1 100 0 200").replace(
        "mpc.bus = [", "mpc.bus = [\n9 4 50 0 0 0 1 1 0 135 1 1.1 0.9"
    )
    case = gc.load_case(write("off.m", text))
    assert case.info()["load_mw"] == 150
    assert [unit.name for unit in case.active.generators] == [2]
    assert [load.bus for load in case.active.loads] == [2]


def test_limits_that_mean_none(write):
    line = gc.load_case(write("a.m", TWO_BUS.replace("-360 360", "0 0"))).branches[0]
    assert (line.angle_min, line.angle_max, line.tap) == (-math.inf, math.inf, 1)
    text = TWO_BUS.replace("-360 360", "0 30").replace(" 60 ", " 0 ")
    line = gc.load_case(write("b.m", text)).branches[0]
    assert (line.angle_min, line.angle_max, line.rating) == (0, 30, math.inf)


def test_unmodelled_tables_warn(write):
    with pytest.warns(gc.InputWarning, match="mpc.A"):
        gc.load_case(write("a.m", TWO_BUS + "mpc.A = [1 0 0 0];"))


def cost_of(path):
    return gc.solve(gc.models.dc_opf(gc.load_case(path))).objective


def test_version_1_keeps_results_where_version_2_has_angle_limits(write):
    solved = TWO_BUS.replace("-360 360", "-20 1 20 -2.6")
    header = "[baseMVA, bus, gen, branch, areas, gencost] ="
    bare = solved.replace("mpc =", header).replace("mpc.", "")
    for text in (solved.replace("'2'", "'1'"), solved.replace("mpc.version = '2';", ""), bare):
        assert cost_of(write("old.m", text)) == pytest.approx(2060)
    assert cost_of(write("new.m", solved)) > 2100


def test_angle_limits_without_a_version_are_not_dropped_in_silence(write):
    text = TWO_BUS.replace("mpc.version = '2';", "").replace("-360 360", "-1 1")
    with pytest.warns(gc.InputWarning, match="add mpc.version"):
        gc.load_case(write("old.m", text))


def test_repeated_cost_points_and_a_branch_to_its_own_bus(write):
    text = TWO_BUS.replace("2 0 0 3 0.05 10 0", "1 0 0 3 0 0 200 2000 200 2000")
    text = text.replace("30 0;", "30 0 0 0 0;")
    text += "mpc.branch(2, :) = [2 2 0.01 0.1 0 0 0 0 0 0 1 -360 360];"
    assert cost_of(write("a.m", text)) == pytest.approx(600 + 1280)


@settings(max_examples=400)
@given(st.integers(0, len(TWO_BUS)), st.integers(0, 12), st.text("[]();,.:=+-*/^'%{}\n 019eInfN"))
def test_any_edit_gives_a_case_or_a_named_error(start, length, inserted):
    text = TWO_BUS[:start] + inserted + TWO_BUS[start + length :]
    try:
        with warnings.catch_warnings(action="ignore", category=gc.InputWarning):
            case = case_from_tables(run_script(text, "f.m"), name="f", source="f.m")
    except gc.InputError as error:
        assert str(error).startswith("f.m")
    else:
        assert case.buses


@pytest.mark.parametrize("copy", [gc.Case.replace, dataclasses.replace])
def test_an_edit_in_python_is_not_blamed_on_the_file(copy):
    case = gc.load_case("case30")
    first, *others = case.generators
    with pytest.raises(gc.InputError, match=r"^case30, as edited in Python: generator 1 "):
        copy(case, generators=[dataclasses.replace(first, p_min=1e3), *others])
    with pytest.raises(
        gc.InputError, match=r"^case30, as edited in Python: generator 1 has no cost"
    ):
        gc.models.dc_opf(copy(case, generators=[dataclasses.replace(first, cost=None), *others]))
    with pytest.raises(gc.InputError, match=r"case4gs\.m, line"):
        gc.models.dc_opf(gc.load_case("case4gs"))


def test_a_case_built_in_python_names_no_line():
    read = gc.load_case("case9")
    unit = dataclasses.replace(read.generators[0], p_min=999)
    with pytest.raises(gc.InputError, match=r"^mine: generator 1 has Pmin 999"):
        gc.Case(name="mine", buses=read.buses, branches=read.branches, generators=[unit])
