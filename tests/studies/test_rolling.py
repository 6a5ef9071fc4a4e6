"""Markets that clear in rolling windows."""

import logging

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear as gc
from gridclear.studies import setting

# From the tests of MATPOWER's MOST (t_most_tlmp.m). A little less load makes the prices unique.
MOST = """
buses = [{ name = 1 }]
profiles = { demand = [419.999, 589.999, 589.999] }
forecasts = { demand = [0, 599.999, 589.999] }
loads = [{ name = 1, bus = 1, p = 1, profile = "demand" }]
generators = [
  { name = 1, bus = 1, p_max = 500, cost_linear = 25, ramp = 500, initial_p = 450 },
  { name = 2, bus = 1, p_max = 500, cost_linear = 30, ramp = 50, initial_p = 50 },
]
"""
DAY = """
case = "case9"
model = "social-welfare"
hours = HOURS
generators = [{ name = "*", ramp = 45 }]
loads = [
  { name = "*", profile = [0.8, 0.7, 0.9, 1.1, 1.2, 1.0] },
  { name = "pump", bus = 7, p = 30, energy = 70 },
]
storage = [{ name = "cell", bus = 5, power = 30, energy = 60, efficiency = 0.9, ending = "END" }]
"""
UNITS = """
buses = [{ name = 1 }]
loads = [{ name = 1, bus = 1, p = 1, profile = [50, 150, 60, 60, 60] }]
generators = [
  { name = "base", bus = 1, p_max = 100, cost_linear = 10 },
  { name = "peak", bus = 1, p_min = 20, p_max = 90, cost_linear = 40, committable = true, min_up = 3, start_cost = 100 },
]
"""  # noqa: E501


def day(write, ending="refilled", hours="1", **keys):
    text = DAY.replace("END", ending).replace("HOURS", hours)
    return gc.load_study(write("day.toml", text), **{"algorithms": []} | keys)


def assert_feasible_over_the_horizon(study, result):
    """The judge knows nothing of windows."""
    run = gc.judge(study.build(), dispatch=result.dispatch)
    assert run.violation < 1e-3 and run.objective == pytest.approx(result.true_cost, rel=1e-5)


def test_the_rolling_example_of_most(write):
    found = gc.load_study(write("most.toml", MOST), window=2, algorithms=["newton"]).run()
    for result in found.results.values():
        made = result.dispatch.pivot(index="name", columns="period", values="p_mw").to_numpy()
        assert made == pytest.approx(np.array([[370, 500, 500], [50, 90, 90]]), abs=0.01)
        assert result.prices["price"].tolist() == pytest.approx([25, 30, 30])
        # Foresight makes 380 and 40 in the first hour: 10 MW at 5 $/MWh less.
        assert result.welfare_loss == pytest.approx(50, abs=0.01)
    assert found.succeeded and found.runs["newton"].windows["matches"].all()
    assert "windows" in found.figures()


@settings(max_examples=4)
@given(
    st.sampled_from(["refilled", "free", "cyclic"]),
    st.sampled_from(["1", "[1, 2, 0.5, 1, 1, 2]"]),
    st.integers(3, 5),
    st.integers(1, 3),
)
def test_what_is_kept_is_feasible_and_no_better_than_foresight(
    tmp_path_factory, ending, hours, window, step
):
    def write(name, text):
        (path := tmp_path_factory.mktemp("day") / name).write_text(text)
        return path

    study = day(write, ending, hours, window=window, step=step)
    result = study.run().centralized
    assert_feasible_over_the_horizon(study, result)
    assert result.welfare_loss > -1e-3 and abs(result.settlement["payment"].sum()) < 1e-6


@pytest.mark.parametrize("ending", ["refilled", "cyclic"])
def test_a_window_as_long_as_the_horizon_loses_nothing(write, ending):
    result = day(write, ending, window=6, step=2).run().centralized
    assert result.welfare_loss == pytest.approx(0, abs=0.01)


def test_full_windows_after_the_first_share_one_compilation(write, monkeypatch):
    periods, compile_model = [], setting.compile_model

    def counted(model):
        periods.append(model.market.case.periods)
        return compile_model(model)

    monkeypatch.setattr(setting, "compile_model", counted)
    day(write, window=2, algorithms=["barrier"], reference=False).run()
    assert periods == [2, 2, 2, 1]  # a trial for refusals, then the first, four more and the last


def test_a_unit_that_started_stays_on_in_later_windows(write):
    result = gc.load_study(write("units.toml", UNITS), window=1, algorithms=[]).run().centralized
    assert result.commitment["on"].round().tolist() == [0, 1, 1, 1, 0]
    assert result.true_cost == pytest.approx(10 * 290 + 40 * 90 + 100)


def test_windows_that_are_cut_short_are_mended(write):
    study = day(write, window=4, max_rounds=3, algorithms=["newton"])
    run = study.run().runs["newton"]
    assert run.status == "limit" and run.matches is False and "cut short" in run.message
    assert run.windows["rounds"].max() == 3 and run.windows["mended_mwh"].sum() > 0.1
    assert run.windows["loss"].min() > -1e-3
    assert_feasible_over_the_horizon(study, run)


def test_a_failure_keeps_the_windows_before_it(write):
    text = MOST.replace("[419.999, 589.999, 589.999]", "[419.999, 589.999, 900]")
    found = gc.load_study(write("most.toml", text), window=2, algorithms=[]).run()
    result = gc.load_result(write("result.json", found.to_json())).centralized
    assert result.status == "infeasible" and "window 3, of periods 3 to 3" in result.message
    assert result.prices["period"].tolist() == [1, 2] and np.isnan(result.true_cost)
    assert result.windows["kept"].tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"window": 2, "step": 3}, "would skip periods"),
        ({"step": 2}, "needs a window"),
        ({"window": 2, "forecasts": {"demnd": [1, 2, 3]}}, "demand"),
        ({"window": 2, "forecasts": {"demand": [1, 2]}}, "has 2 values"),
        ({"window": 2, "constraints": [{"name": "c", "expr": "p[1, 3] <= 9"}]}, "names periods"),
        ({"window": 2, "random_scenarios": 2}, "not scenarios"),
    ],
)
def test_what_windows_cannot_hold_is_refused(write, keys, cause):
    with pytest.raises(gc.InputError, match=cause):
        gc.load_study(write("most.toml", MOST), **keys).run()


def test_a_model_rolls_unless_it_was_changed(write):
    model = day(write).build()
    assert len(gc.solve(model, window=4, step=2).windows) == 3
    model.p[1, 2].setub(50)
    with pytest.raises(gc.InputError, match="changed after it was built"):
        gc.solve(model, window=4)


@pytest.mark.filterwarnings("ignore")
def test_the_dispatch_is_that_of_pypsas_rolling_horizon():
    pypsa = pytest.importorskip("pypsa")
    logging.disable(logging.WARNING)
    grid = pypsa.Network(snapshots=range(5))
    grid.add("Bus", "a")
    grid.add("Load", "town", bus="a", p_set=pd.Series([50, 60, 140, 70, 150]))
    grid.add("Generator", "base", bus="a", p_nom=100, marginal_cost=pd.Series([10, 12, 14, 11, 13]))
    grid.add("Generator", "peak", bus="a", p_nom=99, marginal_cost=pd.Series([50, 51, 52, 53, 60]))
    store = {"p_nom": 30, "max_hours": 1.5, "state_of_charge_initial": 5, "standing_loss": 0.0}
    grid.add("StorageUnit", "cell", bus="a", efficiency_store=0.9, efficiency_dispatch=0.8, **store)
    ours = gc.solve(gc.models.dc_opf(gc.load_case(grid)), window=3, step=2)
    grid.optimize.optimize_with_rolling_horizon(horizon=3, overlap=1, log_to_console=False)
    logging.disable(logging.NOTSET)
    made = ours.dispatch.query("kind == 'generator'").pivot(index="period", columns="name")["p_mw"]
    assert made.to_numpy() == pytest.approx(grid.generators_t.p[list(made)].to_numpy(), abs=1e-6)
    assert ours.welfare_loss > 1


TIGHT = """
buses = [{ name = 1 }, { name = 2 }]
branches = [{ name = 1, from_bus = 1, to_bus = 2, x = 0.1 }]
loads = [{ name = "town", bus = 1, p = 100, profile = [1, 1, 1.4, 1.8, 1.4, 1] }]
generators = [
  { name = "a", bus = 1, p_max = 200, cost_linear = 10, ramp = 30 },
  { name = "b", bus = 2, p_max = 200, cost_linear = 50, ramp = 10 },
]
window = 3
"""


def test_a_runs_error_does_not_make_the_next_window_infeasible(write):
    """Both units ramp at their limits. The dear one makes 10, 20 and 10 MW."""
    found = gc.load_study(write("s.toml", TIGHT), algorithms=["barrier", "admm"]).run()
    for run in found.runs.values():
        assert run.matches and run.true_cost == pytest.approx(10 * 720 + 50 * 40, rel=1e-5)


def test_one_round_still_yields_a_dispatch(write):
    run = gc.load_study(write("s.toml", TIGHT), algorithms=["admm"], max_rounds=1, window=6).run()
    assert run.runs["admm"].status == "limit" and run.runs["admm"].true_cost >= 9200 - 1e-3


def test_a_state_that_contradicts_the_next_window_keeps_those_before(write):
    held = "committable = true, p_min = 5, min_up = 4, availability = [1, 1, 1, 0, 1, 1]"
    text = TIGHT.replace("ramp = 30", held).replace(", ramp = 10", "")
    found = gc.load_study(write("s.toml", text), algorithms=[], window=2).run().centralized
    assert found.status == "infeasible" and "periods 3 to 4" in found.message
    assert found.dispatch["period"].max() == 2
