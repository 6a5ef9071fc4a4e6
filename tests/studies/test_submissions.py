"""`gc.judge` and `gridclear judge`: solutions from elsewhere, and tables with mistakes."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from grids import TWO_BUS, one_bus, random_grid, unit

import gridclear as gc
from gridclear.cases import Load, Scenario, Storage

# See TWO_BUS.
DISPATCH = pd.DataFrame({"name": [1, 2], "p_mw": [60.0, 40.0]})
PRICES = pd.DataFrame({"bus": [1, 2], "price": [16.0, 34.0]})


@pytest.fixture
def two_bus(write):
    return gc.models.dc_opf(gc.load_case(write("two.m", TWO_BUS)))


def objections(run):
    return {(row.what, row.where): (row.got, row.wanted) for row in run.objections.itertuples()}


def test_the_judge_completes_the_flows(two_bus):
    run = gc.judge(two_bus, dispatch=DISPATCH, prices=PRICES)
    assert run.succeeded and run.matches and run.in_equilibrium
    assert run.objective == pytest.approx(2060) and run.flows["p_mw"].tolist() == pytest.approx(
        [60]
    )
    assert run.settlement["surplus"].iloc[-1] == pytest.approx(60 * (34 - 16))


def test_an_overload_is_blamed_on_its_line_and_the_worst_comes_first(two_bus):
    run = gc.judge(two_bus, dispatch=DISPATCH.assign(p_mw=[70.0, 30.0]), prices=PRICES)
    found = objections(run)
    assert found["constraint", "the limits of flow[1,1]"] == pytest.approx((70, 60), abs=0.1)
    assert found["power", "generator 2, period 1"] == pytest.approx((30, 40), abs=1e-4)
    assert run.objections["severity"].is_monotonic_decreasing and not run.succeeded


def test_without_prices_it_says_so(two_bus):
    run = gc.judge(two_bus, dispatch=DISPATCH)
    assert run.matches and "only the dispatch is judged" in run.message


def test_stored_energy_is_completed_and_a_store_cannot_give_what_it_lacks():
    units = [unit(1, 0, 10, p_max=100), unit(2, 0, 50)]
    case = one_bus(units, [Load(name=1, bus=1, p=1, profile=(50, 130))], 2)
    store = Storage(name=1, bus=1, power=30, energy=20, efficiency=1.0, initial=0.0)
    model = gc.models.dc_opf(case.replace(storage=[store]))
    rows = pd.DataFrame({"name": [1, 2, "storage 1"] * 2, "period": [1, 1, 1, 2, 2, 2]})
    run = gc.judge(model, dispatch=rows.assign(p_mw=[70, 0, -20, 100, 10, 20]))
    assert run.matches and run.storage["stored_mwh"].tolist() == pytest.approx([20, 0], abs=1e-6)
    run = gc.judge(model, dispatch=rows.assign(p_mw=[80, 0, -30, 100, 0, 30]))
    assert any("stored[1," in where for _, where in objections(run)) and not run.matches


def test_a_day_ahead_unit_must_be_the_same_in_every_scenario():
    units = [unit(1, 0, 10, day_ahead=True), unit(2, 0, 15)]
    futures = [Scenario(name=n, probability=0.5, load={1: x}) for n, x in (("a", 1), ("b", 1.5))]
    case = one_bus(units, [Load(name=1, bus=1, p=100)]).replace(scenarios=futures)
    rows = pd.DataFrame({"name": [1, 2, 1, 2], "scenario": ["a", "a", "b", "b"]})
    model = gc.models.stochastic_dispatch(case)
    assert gc.judge(model, dispatch=rows.assign(p_mw=[100, 0, 100, 50])).matches
    found = objections(gc.judge(model, dispatch=rows.assign(p_mw=[100, 0, 150, 0])))
    assert found["power", "generator 1, period 1, scenario b"] == pytest.approx((150, 100))


def test_a_dispatch_that_an_outage_would_overload():
    case = gc.load_case("pglib_opf_case57_ieee")
    model, plain = gc.models.dc_opf(case), gc.solve(gc.models.dc_opf(case))
    gc.models.add_security(model)
    secure = gc.solve(model, solver="clarabel")
    assert secure.objective > 1.01 * plain.objective
    assert gc.judge(model, dispatch=secure.dispatch, prices=secure.prices).succeeded
    run = gc.judge(model, dispatch=plain.dispatch, prices=plain.prices)
    assert any("after the outage" in where for _, where in objections(run))


@pytest.mark.parametrize(
    ("tables", "says"),
    [
        ({"dispatch": DISPATCH[:1]}, r"p_mw is missing for \(generator 2, period 1\)"),
        ({"prices": PRICES[1:]}, r"price is missing for \(bus 1, period 1\)"),
        ({"dispatch": DISPATCH.assign(name=[1, 7])}, "line 2: unknown participant '7'"),
        ({"prices": PRICES.assign(bus=[1, 3])}, "line 2: unknown bus '3'"),
        (
            {"dispatch": DISPATCH.assign(name=[1, 1])},
            "line 2: generator 1, period 1 is there already",
        ),
        ({"dispatch": DISPATCH.assign(period=[0, 0])}, "period 0 is not from 1 to 1"),
        ({"dispatch": DISPATCH.assign(scenario="windy")}, "unknown scenario 'windy'"),
        ({"dispatch": DISPATCH.assign(bus=[2, 1])}, "1 is at bus 1, not 2"),
        ({"dispatch": DISPATCH.assign(p_mw=[np.nan, 1])}, "line 1: p_mw is empty"),
        ({"dispatch": DISPATCH.assign(q_mvars=0)}, "did you mean 'q_mvar'"),
        ({"dispatch": DISPATCH.assign(method=["a", "b"])}, "it holds a, b; choose one"),
        ({"dispatch": [60, 40]}, "must be a pandas frame or a file"),
        ({"dispatch": None}, "nothing to judge"),
        ({"values": {"p[1,1]": 61}}, "given twice, as 60 and 61"),
    ],
)
def test_bad_tables_are_refused_by_name(two_bus, tables, says):
    with pytest.raises(gc.InputError, match=says):
        gc.judge(two_bus, **{"dispatch": DISPATCH, "prices": PRICES} | tables)


def test_the_command(cli, write, tmp_path):
    case, dispatch = write("two.m", TWO_BUS), write("d.csv", "Name;P MW\n1;60,0\n2;40,0\n")
    right, wrong = (write(f"{p}.csv", f"bus,price\n1,16\n2,{p}\n") for p in (34, 43))
    assert cli("judge", case, "--dispatch", dispatch, "--prices", right).status == 0
    done = cli("judge", case, "--dispatch", dispatch, "--prices", wrong, "--out", tmp_path / "out")
    assert done.status == 1 and "bus 2, period 1" in done.out
    assert "Objections to submitted" in (tmp_path / "out" / "report.html").read_text()
    saved = gc.load_result(tmp_path / "out").runs["submitted"]
    assert objections(saved)["price", "bus 2, period 1"] == pytest.approx((43, 34))
    files = [tmp_path / "out" / f"{name}.csv" for name in ("dispatch", "prices")]
    again = ("--dispatch", files[0], "--prices", files[1], "--method", "centralized")
    assert cli("judge", case, *again).status == 0


@pytest.mark.parametrize("owners", [None, {"x": "A", "y": "B", "spare": "B"}])
def test_any_pyomo_model(owners):
    """The most of −x² − (y − 4)² with x + y = 2 is at (−1, 3). One more unit would add 2."""
    model = pyo.ConcreteModel()
    model.x, model.y, model.spare = pyo.Var(), pyo.Var(), pyo.Var()
    model.share = pyo.Constraint(expr=model.x + model.y == 2)
    model.helper = pyo.Constraint(expr=model.spare == 5 - model.y)
    model.gain = pyo.Objective(expr=-(model.x**2) - (model.y - 4) ** 2, sense=pyo.maximize)
    run = gc.judge(model, values={"x": -1, "y": 3}, duals={"share": 2}, owners=owners)
    assert run.succeeded and run.matches and run.value("spare") == pytest.approx(2)
    run = gc.judge(model, values={"x": -1, "y": 3}, duals={"share": -2}, owners=owners)
    assert objections(run)["dual", "share"] == pytest.approx((-2, 2))
    for values, says in (
        ({"x": -1}, r"none is given for y"),
        ({"x": -1, "z": 3}, "unknown variable"),
    ):
        with pytest.raises(gc.InputError, match=says):
            gc.judge(model, values=values, owners=owners)


@pytest.mark.parametrize("solver", ["clarabel", "ipopt"])
@pytest.mark.parametrize("name", ["pglib_opf_case24_ieee_rts", "pglib_opf_case240_pserc"])
def test_other_solvers_land_elsewhere_among_ties_and_pass(name, solver):
    model = gc.models.dc_opf(gc.load_case(name))
    other = gc.solve(model, solver=solver)
    run = gc.judge(model, dispatch=other.dispatch, prices=other.prices, solver="highs")
    assert run.succeeded and run.matches, run.message


@pytest.mark.parametrize(("first", "price"), [(0, 10), (35, 10), (100, 10), (100, 11)])
def test_every_side_of_a_tie_passes_and_nothing_beyond(first, price):
    model = gc.models.dc_opf(
        one_bus([unit(1, 0, 10), unit(2, 0, 10)], [Load(name=1, bus=1, p=100)])
    )
    dispatch = DISPATCH.assign(p_mw=[first, 100 - first])
    run = gc.judge(model, dispatch=dispatch, prices=PRICES[:1].assign(price=price))
    assert run.matches == (price == 10)


@pytest.mark.parametrize("name", ["case9", "case30", "case118"])
def test_pypowers_ac_optimum_passes(name):
    api = pytest.importorskip("pypower.api")
    data = getattr(api, name)()
    found = api.runopf(data, api.ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COMPTOL=1e-9))
    units, buses = found["gen"], found["bus"]
    dispatch = pd.DataFrame(
        {"name": np.arange(len(units)) + 1, "p_mw": units[:, 1], "q_mvar": units[:, 2]}
    )
    prices = pd.DataFrame(
        {"bus": buses[:, 0], "price": buses[:, 13], "reactive_price": buses[:, 14]}
    )
    run = gc.judge(gc.models.ac_opf(gc.load_case(data)), dispatch=dispatch, prices=prices)
    assert run.succeeded and run.matches, run.message
    assert run.prices["v_pu"].tolist() == pytest.approx(buses[:, 7], abs=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(2))
def test_pypsas_own_solution_passes(seed):
    pypsa = pytest.importorskip("pypsa")
    grid, network, draw = random_grid(seed), pypsa.Network(), np.random.default_rng(seed)
    network.set_snapshots(range(4))
    for bus in grid.buses:
        network.add("Bus", f"town {bus.name}")
        network.add(
            "Load", f"at {bus.name}", bus=f"town {bus.name}", p_set=draw.integers(10, 50, 4)
        )
    for line in grid.branches:
        ends = {"bus0": f"town {line.from_bus}", "bus1": f"town {line.to_bus}"}
        network.add("Line", f"line {line.name}", x=line.x, s_nom=round(line.rating), **ends)
    for each in grid.generators:  # few distinct costs, so that there are ties
        cost = 60 if each.name > 100 else 10 * draw.integers(1, 3)
        network.add(
            "Generator",
            f"unit {each.name}",
            bus=f"town {each.bus}",
            p_nom=each.p_max,
            marginal_cost=cost,
        )
    network.add("StorageUnit", "battery", bus="town 2", p_nom=20, max_hours=2, efficiency_store=0.9)
    model = gc.models.dc_opf(gc.load_case(network))
    network.optimize(log_to_console=False)

    def tidy(frame, key, value):
        frame = frame.set_axis(pd.RangeIndex(1, 5, name="period")).rename_axis(columns=key)
        return frame.stack().rename(value).reset_index()

    powers = network.generators_t.p.join(network.storage_units_t.p.add_prefix("storage "))
    prices = tidy(network.buses_t.marginal_price, "bus", "price")
    run = gc.judge(model, dispatch=tidy(powers, "name", "p_mw"), prices=prices)
    assert run.succeeded and run.matches and run.objective == pytest.approx(network.objective)


@pytest.mark.parametrize(("second", "wrong"), [(1.5, []), (150, ["b"])])
def test_every_dual_that_is_given_is_judged(second, wrong):
    """At (2, 6), 3 = 3 c and 5 = 2 b + 2 c."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, None))
    model.b = pyo.Constraint(expr=2 * model.y <= 12)
    model.c = pyo.Constraint(expr=3 * model.x + 2 * model.y <= 18)
    model.gain = pyo.Objective(expr=3 * model.x + 5 * model.y, sense=pyo.maximize)
    run = gc.judge(model, values={"x": 2, "y": 6}, duals={"b": second, "c": 1})
    assert run.objections["where"].tolist() == wrong


def test_a_schedule_without_prices_is_owed_no_uplift():
    study = gc.load_study("hua-baldick-1")
    run = gc.judge(study.build(), dispatch=gc.solve(study.build()).dispatch)
    assert run.matches and run.notes == ["no prices were given, so only the dispatch is judged"]
