import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear as gc
from gridclear.studies.study import study_names

TABLES = {  # the grid of grids.TWO_BUS
    "buses": "name,reference\n1,true\n2,\n",
    "branches": "name,from_bus,to_bus,x,rating\n1,1,2,0.1,60\n",
    "generators": "name,bus,p_max,cost_linear,cost_quadratic\n"
    "Zürich,1,200,10,0.05\n2,2,150,30,0.05\n",
    "loads": "name,bus,p\n2,2,100\n",
}
UNITS = TABLES["generators"]


@pytest.fixture
def with_units(write, tmp_path):
    def load(units):
        for name, text in (TABLES | {"generators": units}).items():
            write(f"{name}.csv", text)
        return gc.load_case(tmp_path)

    return load


def test_folder_and_workbook_are_the_same_grid(with_units, tmp_path):
    case = with_units(UNITS)
    assert gc.solve(gc.models.dc_opf(case)).objective == pytest.approx(2060)
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in TABLES.items():
        sheet = book.create_sheet(name.capitalize())
        sheet.append(["A title"])
        for line in text.split():
            sheet.append([float(c) if c[:1].isdigit() else c or None for c in line.split(",")])
    book.save(tmp_path / "grid.xlsx")
    assert gc.load_case(tmp_path / "grid.xlsx").replace(name=case.name) == case
    book["Generators"].merge_cells("E3:E4")
    book.create_chartsheet("Chart").add_chart(openpyxl.chart.BarChart())
    book.save(tmp_path / "grid.xlsx")
    assert gc.load_case(tmp_path / "grid.xlsx").replace(name=case.name) == case
    book["Loads"]["C3"] = "=50*2"
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(gc.InputError, match="sheet Loads, line 3: a formula has no saved value"):
        gc.load_case(tmp_path / "grid.xlsx")


@pytest.mark.parametrize(
    "units",
    [
        UNITS.encode("utf-8-sig"),
        UNITS.replace(",", "\t").encode("utf-16"),
        UNITS.replace("\n", "\r\n"),
        "Name,My study\n" + UNITS.replace("\n2,", "\n2.0,"),
        UNITS.replace(",", ";").replace(".", ","),
        UNITS.replace("name,bus,p_max", "NAME, Bus ,P max"),
        "Our fleet, 2026\n\n" + UNITS.replace("\n2", "\n,,,,\n\n2"),
    ],
)
def test_everyday_dialects_read_the_same(with_units, units):
    assert with_units(units) == with_units(UNITS)


@pytest.mark.parametrize(
    ("units", "cause"),
    [
        (UNITS + "Total,3,350,40,0.1\n", "line 4: this looks like a row of totals"),
        (UNITS.replace("p_max", "pmax"), "line 1: .*did you mean 'p_max'"),
        (UNITS.replace("200", '"1,250"'), "line 2: p_max '1,250' could be a decimal or thousands"),
        (UNITS.replace("10,0.05", "10,0,05"), "line 2: a cell has no heading"),
        (UNITS.replace("150", "lots"), "line 3: p_max 'lots' is not a plain number"),
        (UNITS.replace("2,2,150", "2,7,150"), "line 3: generator 2 is at unknown bus 7"),
        ("name;bus;p_max;notes\nw;1;1.250;2.1\n", "line 2: p_max '1.250' could be"),
        (UNITS.replace("Zürich", "#REF!"), "line 2: name holds the spreadsheet error"),
        (UNITS[:-9], "line 3: too few cells"),
        (UNITS + "2,1,5,5,0\n", "line 4: 2 is given twice"),
    ],
)
def test_doubtful_tables_are_refused_by_line(with_units, units, cause):
    with pytest.raises(gc.InputError, match=f"generators.csv, {cause}"):
        with_units(units)


def test_a_code_page_is_read_with_a_warning(with_units):
    with pytest.warns(gc.InputWarning, match="line 2: not UTF-8, so read as Windows-1252"):
        assert with_units(UNITS.encode("cp1252")) == with_units(UNITS)


@settings(max_examples=150)
@given(st.integers(0, len(UNITS)), st.integers(0, 9), st.text(',;."\n\t -e019*', max_size=6))
def test_any_edit_of_a_table_gives_a_case_or_a_named_error(with_units, start, length, inserted):
    try:
        assert with_units(UNITS[:start] + inserted + UNITS[start + length :]).buses
    except gc.InputError as error:
        assert "generators.csv" in str(error)


def test_profiles_from_a_table(write):
    write("day.csv", "Period;Demand\n2;1\n1;0,5\n")
    text = 'case = "case9"\nprofiles = "day.csv"\nloads = [{ name = "*", profile = "Demand" }]'
    case = gc.load_study(write("s.toml", text)).load_case()
    assert (case.periods, case.loads[2].profile) == (2, (0.5, 1))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('modle = "dc-opf"', "did you mean 'model'"),
        ("generators = [{ name = 1, pmax = 5 }]", r"generators\[1\]: .*did you mean 'p_max'"),
        ("generators = [{ name = 9, p_max = 5 }]", "9 is new, so it needs bus"),
        ("generators = [{ name = 1, p_max = true }]", "should be a number"),
        ("generators = [{ name = 1, p_max = nan }]", "not usable limits"),
        ('loads = [{ name = 5, profile = "day" }]', "unknown profile 'day'"),
        ("periods = 3\nloads = [{ name = 5, profile = [1, 2] }]", "2 values in its profile for 3"),
        ("owners = { A.generators = [1], B.generators = [1] }", "already A's"),
        ('[[constraints]]\nname = "c"\nexpr = "p[4] <= 1"', "constraint 'c'"),
        ("generators = [{ name = 1, cost_points = [[0, 0], [1, 9], [2, 10]] }]", "must rise"),
        ('scheduler = "tcp://127.0.0.1:1"', "cannot name a scheduler"),
        ("format = 2", "this gridclear reads 1"),
        ("periods = ", "not valid TOML"),
    ],
)
def test_bad_studies_name_file_and_cause(write, text, cause):
    with pytest.raises(gc.InputError, match=f"s.toml.*{cause}"):
        gc.load_study(write("s.toml", f'case = "case9"\n{text}')).build()


def test_oversized_input_is_refused(tmp_path):
    with (tmp_path / "big.m").open("wb") as file:
        file.truncate(201 * 2**20)
    with pytest.raises(gc.InputError, match="limit of 200 MB"):
        gc.load_case(tmp_path / "big.m")
    with pytest.raises(gc.InputError, match="scenarios is over the limit"):
        gc.load_study("case300", periods=100, random_scenarios=1000).build()


@pytest.mark.parametrize("name", [*study_names(), "case9"])
def test_init_writes_a_working_copy_once(cli, tmp_path, name):
    path = tmp_path / f"{name}.toml"
    assert cli("init", name, path).status == 0
    assert gc.load_study(path).load_case() == gc.load_study(name).load_case()
    assert cli("init", name, path).status == 2


def test_options_override_the_file(cli):
    runs = cli("compare five-bus-bidding --json --algorithm newton --network dc").json["runs"]
    assert [run["algorithm"] for run in runs] == ["newton"]


def test_pypower_dictionary():
    from pypower.case30 import case30

    cost = gc.solve(gc.models.ac_opf(gc.load_case(case30()))).objective
    assert cost == pytest.approx(576.8923369)  # MATPOWER


@pytest.mark.filterwarnings("ignore")
def test_pandapower_network():
    from pandapower.networks import case9

    net = case9()
    case = gc.load_case(net)
    assert [bus.name for bus in case.buses] == list(net.bus.index)
    assert gc.solve(gc.models.dc_opf(case)).objective == pytest.approx(5216.026608)  # MATPOWER
