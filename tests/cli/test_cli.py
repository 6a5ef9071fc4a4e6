import inspect
import re
import subprocess
import sys

import pytest
from grids import TWO_BUS

import gridclear as gc
from gridclear.controls import Controls


def test_json_has_the_fixed_fields(cli, write):
    done = cli("compare --json --algorithm newton", write("two.m", TWO_BUS))
    found = done.json
    assert done.status == 0
    assert (found["schema"], found["case"], found["model"]) == (1, "two", "dc-opf")
    (run,) = found["runs"]
    assert (found["centralized"]["status"], run["status"]) == ("optimal", "converged")
    assert run["prices"][1].items() >= {"bus": 2, "period": 1, "scenario": None}.items()
    assert run["prices"][1]["price"] == pytest.approx(34)
    assert run["dispatch"][0]["p_mw"] == pytest.approx(60)
    assert run["matches"] is True and run["history"][-1]["round"] == run["rounds"]
    assert run["numbers_sent"] > 2 * run["rounds"]


def test_table_sets_results_side_by_side(cli):
    done = cli(
        "compare case39 --model social-welfare --random-market 1 --tol 0.1",
        *("--algorithm", "newton", "--algorithm", "subgradient"),
    )
    assert done.status == 0
    assert done.out.count("converged") == 2 and "Congested branches: 3 (2-3)" in done.out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compare missing.m", "missing.m: no such file"),
        ("compare cas30", "did you mean 'case30'"),
        ("compare case30 --algoritm newton", "--algorithm"),
        ("compare case30 --algorithm newtn", "did you mean 'newton'"),
        ("compare case30 --set newton.varient=paper", "did you mean 'variant'"),
        ("compare case30 --set newton.variant=best", "'default' or 'paper'"),
        ("compare case30 --set newton", "ALGORITHM.OPTION=VALUE"),
        ("compare case30 --model dcopf", "did you mean 'dc-opf'"),
        ("compare case30 --tol nan", "tol"),
        ("compare case30 --periods 0", "periods"),
        ("compare case30 --periods 99999999", "over the limit"),
        ("solve case30 --solver hihgs", "did you mean 'highs'"),
        ("solve case4gs", "has no cost"),
        ("compare case5 --algorithm subgradient", "subgradient does not apply"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(cli, command, cause):
    done = cli(command)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err


@pytest.mark.parametrize("command", ["solve", "compare --algorithm newton --no-reference"])
def test_infeasible_market_names_the_shortfall(cli, write, command):
    done = cli(command, "--json", write("short.m", TWO_BUS.replace("1 150 0", "1 15 0")))
    result = done.json["centralized"] or done.json["runs"][0]
    assert (done.status, result["status"], result["objective"]) == (1, "infeasible", None)
    assert "a shortfall of 25 MW, at bus 2" in done.err


def test_unconverged_run_says_so(cli):
    done = cli("compare case5 --algorithm newton --max-rounds 3")
    assert done.status == 1 and "not converged after 3 rounds" in done.err


def test_info_and_list(cli):
    assert cli("info case33bw --json").json["load_mw"] == pytest.approx(3.715)
    assert "case33bw" in cli("info case33bw").out
    assert "variant" in cli("list --json").json["algorithms"]["newton"]["options"]
    assert "subgradient" in cli("list").out


def test_help_imports_no_solver():
    code = (
        "import sys; from gridclear.cli.commands import run; assert run(['--help']) == 0; "
        "heavy = {'pyomo', 'numpy', 'highspy', 'clarabel', 'casadi'} & set(sys.modules); "
        "assert not heavy, heavy"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_oversized_input_is_refused_before_pyomo_loads(write):
    study = write(
        "s.toml", 'case = "case9"\n[[constraints]]\nname = "c"\nexpr = "' + "1+" * 11000 + '"'
    )
    code = (
        "import sys; from gridclear.cli.commands import run; "
        "assert run(['solve', 'case9', '--periods', '9999999']) == 2; "
        "assert run(['solve', sys.argv[1]]) == 2; "
        "assert 'pyomo' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", code, study], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_table_fits_80_columns_with_any_number_of_algorithms(cli):
    names = "newton,admm,atc,app,aladin,barrier,peers,trading"
    done = cli(f"compare pglib_opf_case5_pjm --algorithm {names}")
    assert done.status == 0 and max(map(len, done.out.splitlines())) <= 80
    costs = re.findall(r"\d+,\d{3}\.\d{4}\b", done.out)  # PGLib has 17,480 for DC
    assert len(costs) >= 9 and all(round(float(c.replace(",", "")), -1) == 17480 for c in costs[:9])
    assert all(words in done.out for words in ("objective, $", "violation: the", "matches: the"))


def test_the_list_starts_with_an_overview_and_gives_standard_names(cli):
    out = " ".join(cli("list").out.split())
    assert out.startswith("What there is") and "case1354pegase" not in out
    assert "Schur complement" in out and "progressive hedging" in out
    assert "case1354pegase" in cli("list cases").out and "variant=" in cli("list algorithms").out


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("ieee39", "case39"),
        ("IEEE-57", "case57"),
        ("ieee118", "case118"),
        ("ieee24", "case24_ieee_rts"),
        ("ieee118-wnd", "ieee118-wind"),
    ],
)
def test_a_grid_is_suggested_by_its_size(cli, typed, meant):
    assert f"did you mean '{meant}'" in cli("info", typed).err


def test_each_option_is_a_keyword_a_flag_and_a_key(cli):
    flags, keywords = cli("compare --help").out, inspect.signature(gc.compare).parameters
    for name in Controls.model_fields:
        assert name.replace("_", "-") in flags and name in keywords
        assert f"{name}: " in gc.compare.__doc__ and hasattr(gc.load_study("case9"), name)
    with pytest.raises(TypeError, match="loss"):
        gc.solve(gc.load_study("case9").build(), loss=0.1)


def test_a_table_that_goes_on_repeats_its_labels(cli):
    out = cli("compare two-bus-wind --algorithm trading").out
    headings = [line.split() for line in out.splitlines() if "total_mw" in line]
    assert headings and all({"trade", "name", "scenario"} <= set(each) for each in headings)


def test_no_negative_zero_and_no_wrong_unit(cli):
    assert "-0.0e" not in cli("compare hua-baldick-1").out
    assert "violation, MW/Mvar/pu" in cli("compare case9 --model ac-opf --algorithm barrier").out
