"""What users add to a market: products, costs and owners."""

import pyomo.environ as pyo
import pytest
from grids import one_bus, unit

import gridclear as gc
from gridclear.cases import Load

OWNERS = {"r[1]": "generator 1", "r[2]": "generator 2"}


def with_reserve(company=None):
    """Unit 2 holds its most, 10 MW. Unit 1 backs off to hold the other 20, so that reserve is
    worth its own 1 $/MW plus the 20 $/MWh that it forgoes."""
    units = [unit(1, 0, 10, p_max=100, company=company), unit(2, 0, 30, company=company)]
    model = gc.models.dc_opf(one_bus(units, [Load(name=1, bus=1, p=120)]))
    model.r = pyo.Var([1, 2], bounds=lambda _, g: (0, {1: 50, 2: 10}[g]))
    model.head = pyo.Constraint(expr=model.p[1, 1] + model.r[1] <= 100)
    model.need = pyo.Constraint(expr=model.r[1] + model.r[2] >= 30)
    model.objective.expr += model.r[1] + 2 * model.r[2]
    return model


def books(result):
    return {row.name: (row.payment, row.cost) for row in result.settlement.itertuples()}


def test_a_reserve_is_paid_and_its_cost_booked():
    for result in gc.compare(with_reserve(), ["newton"], owners=OWNERS).results.values():
        assert books(result) == {
            1: pytest.approx((30 * 80 + 21 * 20, 800 + 20)),
            2: pytest.approx((30 * 40 + 21 * 10, 1200 + 20)),
            "load 1": pytest.approx((-3600, 0)),
            "operator": pytest.approx((-21 * 30, 0), abs=1e-4),
        }


@pytest.mark.parametrize("owners", [None, {"r": "Acme"}, {"r[1]": "Acme", "r[2]": "a stranger"}])
def test_costs_sum_to_the_objective_and_payments_to_nothing(owners):
    model = with_reserve("Acme")
    model.objective.expr += 7 + 0.01 * model.p[2, 1] ** 2 + pyo.exp(model.r[2] / 10)
    result = gc.compare(model, [], owners=owners).centralized
    assert result.settlement["cost"].sum() == pytest.approx(result.objective)
    assert result.settlement["payment"].sum() == pytest.approx(0, abs=1e-6)
    assert books(result)[2][1] == pytest.approx(1200 + 16, abs=1e-4)
    assert ("added" in set(result.settlement["kind"])) == bool(owners)


def test_owners_combine_with_regions():
    model = gc.models.dc_opf(gc.load_case("case30"))
    model.r = pyo.Var([1, 6], bounds=(0, 25))
    model.head = pyo.Constraint([1, 6], rule=lambda m, g: m.p[g, 1] + m.r[g] <= m.p[g, 1].ub)
    model.need = pyo.Constraint(expr=model.r[1] + model.r[6] >= 49)
    owners = {"r[1]": "generator 1", "r[6]": "generator 6"}
    for given, agents in ((owners, 3), (owners | {"r[6]": "a stranger"}, 4)):
        run = gc.compare(model, ["admm"], owners=given, regions="area").runs["admm"]
        assert run.succeeded and run.details["agents"] == agents


@pytest.mark.parametrize("name", ["Generator 1", "generator_1", "generater 1", "Operator"])
def test_an_owner_that_is_nearly_anothers_name_gets_a_warning(name):
    with pytest.warns(gc.InputWarning, match=f"owner '{name}' is nearly"):
        gc.compare(with_reserve(), [], owners={"r": name})


def test_near_names_in_a_table(write, recwarn):
    def read(*companies):
        rows = "".join(f"{k},{name}\n" for k, name in enumerate(companies, 1))
        write("units.csv", f"name,company\n{rows}")
        gc.load_study(write("s.toml", 'case = "case30"\ngenerators = "units.csv"')).load_case()

    read("North", "South", "Plant A", "Plant B", "Wind 1", "Wind 11")
    assert not recwarn
    with pytest.warns(gc.InputWarning, match="'north' is nearly 'North'"):
        read("North", "north")


def test_value_takes_any_expression():
    model = with_reserve()
    result = gc.solve(model)
    assert result.value(model.cost[1, 1]) == result.value("cost[1,1]") == pytest.approx(800)
    assert result.value(model.p[1, 1] * model.r[2] + 1) == pytest.approx(801)
    assert result.value(model.r) == pytest.approx({1: 20, 2: 10})
    assert result.value(model.need) == pytest.approx(30) and model.r[1].value is None
    assert result.value(model.objective) == pytest.approx(result.objective)
    for wrong in ("nothing[1]", "p[", None):
        with pytest.raises(gc.InputError):
            result.value(wrong)
