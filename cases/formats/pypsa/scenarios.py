"""A stochastic network: its first scenario is the case, and the others are factors on that."""

from collections.abc import Mapping
from dataclasses import astuple, is_dataclass
from math import isclose
from typing import Any

from ....errors import InputError
from ...case import Case
from ...curves import Polynomial
from ...records import AT_BUSES, Scenario, factor


def with_scenarios(cases: Mapping[str, Case], chances: Mapping[str, float]) -> Case:
    base = next(iter(cases.values())).active
    units, loads = ({each.name: each for each in table} for table in (base.generators, base.loads))
    scenarios = []
    for name, whole in cases.items():
        case = whole.active
        known = [(units[each.name], each) for each in case.generators if each.name in units]
        used = [(loads[each.name], each) for each in case.loads if each.name in loads]
        scenario = Scenario(
            name=str(name),
            probability=chances[name],
            availability=_factors(known, lambda unit: _total(unit.p_max, unit.availability, base)),
            cost=_factors(known, lambda unit: _prices(unit.cost)),
            load=_factors(used, lambda load: _total(load.p, load.profile, base)),
        )
        _check(base.in_scenario(scenario), case, name)
        scenarios.append(scenario)
    return next(iter(cases.values())).derived(scenarios=scenarios)


def _total(size: float, profile: Any, case: Case) -> float:
    return size * sum(factor(profile, period + 1) for period in range(case.periods))


def _prices(cost: Any) -> float:
    return sum(cost.coefficients) if isinstance(cost, Polynomial) else 0.0


def _factors(pairs: list[tuple[Any, Any]], measure: Any) -> dict[Any, float]:
    sizes = ((first.name, measure(first), measure(other)) for first, other in pairs)
    return {name: other / first for name, first, other in sizes if first and other != first}


def _check(made: Case, wanted: Case, scenario: str) -> None:
    periods = range(1, wanted.periods + 1)

    def facts(record: Any) -> Any:
        """With what a factor scales as its values in each period."""
        fields = {name: getattr(record, name) for name in record.__dataclass_fields__}
        if "p" in fields:
            size, profile = fields.pop("p"), fields.pop("profile")
            fields["p"] = [size * factor(profile, period) for period in periods]
        elif "committable" in fields:
            del fields["availability"]
            fields["p_max"] = [record.limits(period)[1] for period in periods]
        return [value for name, value in fields.items() if name != "origin"]

    for table in (*AT_BUSES, "limits"):
        ours = {record.name: facts(record) for record in getattr(made, table)}
        theirs = {record.name: facts(record) for record in getattr(wanted, table)}
        for name in (name for name in ours | theirs if not _same(ours.get(name), theirs.get(name))):
            raise InputError(
                f"{wanted.source}, scenario {scenario}: {name} in {table} differs from the first "
                "scenario by more than one factor on a load, a p_max_pu or a marginal_cost; "
                "select a scenario with get_scenario"
            )


def _same(first: Any, second: Any) -> bool:
    if is_dataclass(first) and is_dataclass(second):
        first, second = astuple(first), astuple(second)  # type: ignore[arg-type]
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return isclose(first, second, rel_tol=1e-12)
    return bool(first == second)
