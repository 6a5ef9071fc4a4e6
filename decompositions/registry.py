"""The algorithms, by name."""

from importlib import import_module
from importlib.metadata import entry_points

from ..errors import InputError, unknown
from .algorithm import Algorithm
from .splitting.problem import Problem

# The folder of each. It is the class of its name, in the module of its name.
_BUILT_IN = {
    **dict.fromkeys(("newton", "subgradient"), "by_prices"),
    **dict.fromkeys(("admm", "atc", "app", "aladin", "peers"), "by_consensus"),
    **dict.fromkeys(("pricing", "hedging", "cast"), "by_consensus"),
    "barrier": "by_barrier",
    "hull": "by_schedules",
    "bidding": "by_bids",
    "trading": "by_trades",
}
# Other packages offer theirs as entry points of this group.
_PLUG_INS = "gridclear.algorithms"


def algorithm_names() -> list[str]:
    return list(dict.fromkeys([*_BUILT_IN, *entry_points(group=_PLUG_INS).names]))


def algorithm_class(name: str) -> type[Algorithm]:
    if name not in _BUILT_IN:
        for entry in entry_points(group=_PLUG_INS, name=name):
            return entry.load()
        raise InputError(unknown("algorithm", name, algorithm_names()))
    return getattr(import_module(f".{_BUILT_IN[name]}.{name}", __package__), name.capitalize())


def suited_to(problem: Problem) -> list[str]:
    """What runs when the user names nothing, as far as each applies. No slow baselines."""
    if problem.market and problem.market.policies:
        return ["subgradient"]
    if problem.compiled.program.integer.any():
        return ["hull"]
    if problem.market and problem.market.scenarios:
        return ["newton", "trading", "hedging"]
    if problem.market and problem.market.contracts:
        return ["newton", "barrier"]
    traits = problem.market.traits if problem.market else None
    if traits and traits.full_ac:
        return ["newton", "admm", "barrier"]
    return ["pricing" if traits and traits.quadratic_losses else "newton", "admm"]
