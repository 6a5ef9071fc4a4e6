"""From a PyPSA network to a Case whose optimum is that of PyPSA's `optimize`."""

from pathlib import Path
from typing import Any

from ....errors import InputError, warn
from ...case import Case
from ...records import Generator, Link
from .components import Network, varying
from .files import open_network
from .global_constraints import add_global_constraint
from .grid import BASE, branches, buses, loads
from .plants import plants
from .scenarios import with_scenarios
from .sizes import nominal
from .storage import storage_unit, store

_SIZED = "Generator StorageUnit Store Line Transformer Link Process"


def read_pypsa(path: Path, invest: bool | None = None) -> Case:
    return from_pypsa(open_network(path), str(path), invest)


def from_pypsa(network: Any, source: str = "", invest: bool | None = None) -> Case:
    given = "" if network.name == "Unnamed Network" else network.name
    name = given or Path(source).stem or "pypsa"
    source = source or name
    if network.has_investment_periods:
        raise InputError(f"{source}: investment periods are not read; select one")
    if not network.has_scenarios:
        return _read(network, None, name, source, invest)
    if network.has_risk_preference:
        warn(f"{source}: risk_preference is not modelled")
    chances = network.scenario_weightings["weight"].to_dict()
    cases = {key: _read(network, key, name, source, invest) for key in chances}
    return with_scenarios(cases, chances)


def _read(network: Any, scenario: str | None, name: str, source: str, invest: bool | None) -> Case:
    solved = bool(network.is_solved)
    try:
        chosen = not solved if invest is None else invest
        case = _case(rows := Network(_copy_of(network, scenario), source, chosen, solved), name)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, ZeroDivisionError) as error:
        raise InputError(f"{source}: not a consistent PyPSA network ({error!r:.300})") from error
    if solved and invest is None and any(r[f"{nominal(r)}_extendable"] for r in rows[_SIZED]):
        cause = "it is solved, so its capacities are fixed at p_nom_opt and their like"
        warn(f"{source}: {cause}; set `invest` to choose them again")
    for what in rows.unread():
        warn(f"{source}: {what} is not modelled")
    return case


def _copy_of(network: Any, scenario: str | None) -> Any:
    """Of the data alone: a solver's model, if it has one, cannot be copied."""

    def chosen(frame: Any, axis: int) -> Any:
        if "scenario" not in (labels := frame.axes[axis]).names:
            return frame
        wanted = labels.get_level_values("scenario") == scenario
        return frame.loc(axis=axis)[wanted].droplevel("scenario", axis=axis)

    copy = type(network)()
    copy.set_snapshots(network.snapshots)
    copy.snapshot_weightings = network.snapshot_weightings.copy()
    for table in network.components:
        own = copy.components[table.name]
        own.static = chosen(table.static, 0).copy()
        for group in ("dynamic", "piecewise"):
            if frames := getattr(table, group, None):
                getattr(own, group).update({key: chosen(each, 1) for key, each in frames.items()})
    copy.calculate_dependent_values()  # also fills in the standard types
    return copy


def _case(network: Network, name: str) -> Case:
    made = [record for row in network["Generator Link Process"] for record in plants(row)]
    storage = (*map(storage_unit, network["StorageUnit"]), *map(store, network["Store"]))
    lines = tuple(branches(network))
    for row in network["GlobalConstraint"]:
        add_global_constraint(row)
    hours, weights = network.hours, network.weights
    return Case(
        name=name,
        source=network.source,
        base_mva=BASE,
        periods=len(hours),
        hours=varying(hours),
        weights=() if (weights == hours).all() else tuple(weights.tolist()),
        times=network.times,
        buses=tuple(buses(network)),
        branches=lines,
        generators=tuple(each for each in made if isinstance(each, Generator)),
        loads=tuple(load for row in network["Load"] for load in loads(row)),
        storage=storage,
        links=tuple(each for each in made if isinstance(each, Link)),
        limits=tuple(network.limits),
    )
