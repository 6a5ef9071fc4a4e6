import pyomo.environ as pyo
import pytest
from grids import one_bus, unit
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import Load, Storage
from gridclear.models import add_constraint


def market():
    units = [unit("coal", 0, 10, company="A"), unit("oil", 0, 30, company="A"), unit("gas", 0, 50)]
    return gc.models.dc_opf(one_bus(units, [Load(name=1, bus=1, p=50, profile=(1, 2))], 2))


@pytest.mark.parametrize(
    ("model", "algorithms", "cost"),
    [
        ("dc-opf", ["newton", "admm", "trading", "bidding"], 41487.5034),
        ("ac-opf", ["admm"], 42376.423),
    ],
)
def test_matpowers_values_from_a_study_file(write, model, algorithms, cost):
    text = 'case = "case57"\n[[constraints]]\nname = "cap"\nexpr = "p[5] + p[7] <= 700"'
    comparison = gc.load_study(write("s.toml", text), model=model, algorithms=algorithms).run()
    assert comparison.succeeded and comparison.centralized.objective == pytest.approx(
        cost, abs=2e-3
    )
    for result in comparison.results.values():
        (row,) = result.constraints.itertuples()
        assert (row.name, row.value) == ("cap", pytest.approx(700, abs=0.1))
        assert model == "ac-opf" or row.shadow_price == pytest.approx(11.277, abs=0.05)


@pytest.mark.parametrize(
    ("expr", "cost", "prices"),
    [  # Unconstrained, coal serves 150 MWh for 1500. Oil costs 20 more, and gas 40.
        ("p[coal] <= 60", 2300, [0, 20]),
        ("60 >= p[1, 2]", 2300, [20]),
        ("sum(p[coal, t] for t in periods) <= 100", 2500, [20]),
        ('sum(p[g] for g in generators(owner="A")) <= 0.9 * d[1]', 2100, [40, 40]),
        ("10 <= p[gas, 1] <= 20", 1900, [40]),
        ('p["oil", 1] == 10', 1700, [-20]),
        ("p[coal, 2]^2 / 2 <= 1800", 2300, [20 / 60]),
        ("sum(co2[g] * p[g, 2] for g in generators) <= 80", 2300, [40]),
        ("p_max[coal] - p[coal] >= 3 * p[oil] + 110", 1900, [0, 40]),
    ],
)
def test_costs_and_shadow_prices_by_hand(expr, cost, prices):
    model = market()
    add_constraint(model, "c", expr, parameters={"co2": {"coal": 1, "*": 0.5}})
    result = gc.solve(model)
    assert result.objective == pytest.approx(cost)
    assert result.constraints["shadow_price"].tolist() == pytest.approx(prices, abs=1e-5)


def test_expectation_over_scenarios():
    model = gc.load_study("two-bus-wind").build()
    add_constraint(model, "gas", "expected(p[G3]) <= 40")
    # Coal rises from 20 to 45, at 50 − 0.4 × 80 = 18 each, to cut breezy gas from 80 to 55.
    for result in gc.compare(model, ["newton", "trading", "hedging"]).results.values():
        assert result.objective == pytest.approx(5000 + 25 * 18, rel=1e-4)


def test_a_nonlinear_one_is_taken_or_refused_by_name():
    model = gc.models.dc_opf(gc.load_case("case9"))
    add_constraint(model, "round", "p[2]^2 + p[3]^2 <= 150^2")
    with pytest.raises(gc.NotApplicable, match="round"):
        gc.compare(model, ["newton"])
    assert list(gc.compare(model).runs) == ["admm"] and gc.compare(model).succeeded


@pytest.mark.parametrize(
    ("expr", "cause"),
    [
        ("__import__('os').system('ls') <= p[1]", "not allowed"),
        ("open('f') <= p[1]", "unknown function 'open'"),
        ("(lambda: 1)() <= p[1]", "not allowed"),
        ("p[1] = 5", "written with =="),
        ("p[1] < 5", "compare with"),
        ("p[1] + 5", "compares nothing"),
        ("1 <= 2", "holds no variable"),
        ("p[col] <= 1", "did you mean 'coal'"),
        ("p[9] <= 1", "unknown name 9"),
        ("p[1, 3] <= 1", "no period 3"),
        ("v[1] <= 1", "dc network has no v"),
        ("p[1] <= 9^9^9^9", "no real value"),
        ("p[1] <= 1 # + 5", "# is not allowed"),
        ("sum(p[g] for g in generators(owner='B')) <= 1", "unknown owner 'B'"),
        ("-" * 100 + "p[1] <= 1", "nested more than 40"),
        ("p[1]+" * 5000 + "1 <= 1", "longer than the limit"),
        ("sum(p[g]" + " for g in generators" * 20 + ") <= 1", "expands to more than"),
    ],
)
def test_refusals_leave_the_model_alone(expr, cause):
    model = market()
    with pytest.raises(gc.InputError, match=f"constraint 'c': .*{cause}"):
        add_constraint(model, "c", expr)
    assert model.component("declared") is None


WORDS = [
    "p[1]",
    "p[g]",
    "p",
    "sum(",
    " for g in ",
    "generators",
    "periods",
    "expected(",
    "sqrt(",
    "0",
    "2",
    "1e999",
    "'",
    *"()[],+-*/^",
    "<=",
    "==",
]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(WORDS), max_size=9),
    st.sampled_from(["{} <= p[2]", "p[1] * ({}) >= 1", "{}"]),
)
def test_any_text_gives_rows_or_a_named_error(words, frame):
    model = market()
    try:
        add_constraint(model, "c", frame.format("".join(words)))
    except gc.InputError as error:
        assert str(error).startswith("constraint 'c': ")
    else:
        assert isinstance(model.declared, pyo.Constraint) and len(model.declared)


def test_storage_shifts_energy_at_its_efficiency():
    # Charging 20 MW at 10 returns 16.2 MW in place of 50: the cost falls from 4000 by 610.
    case = one_bus(
        [unit(1, 0, 10, p_max=100), unit(2, 0, 50)], [Load(name=1, bus=1, p=50, profile=(1, 3))], 2
    )
    case = case.replace(
        storage=[Storage(name="b", bus=1, power=20, energy=50, efficiency=0.81, initial=0)]
    )
    comparison = gc.compare(
        gc.models.dc_opf(case), ["newton", "admm", "trading", "bidding", "pricing"]
    )
    for result in comparison.results.values():
        assert result.objective == pytest.approx(4000 - 610, rel=1e-5)
        assert result.settlement.set_index("name")["surplus"]["storage b"] == pytest.approx(
            610, rel=1e-3
        )
