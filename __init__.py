"""Write a market once in Pyomo, clear it by decentralized mechanisms, and compare."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import GridclearError, InputError, InputWarning, NotApplicable
from .moved import keep_old_names
from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import cases, decompositions, models, solvers, studies
    from .cases import Case, load_case, random_market, random_scenarios
    from .studies.comparison import compare, solve
    from .studies.incentives.analysis import incentives
    from .studies.judging import judge
    from .studies.saved import Comparison, load_result
    from .studies.splits import split
    from .studies.study import load_study
    from .studies.sweeps import sweep
    from .verdicts.records import Result, Run

__all__ = [
    "Case",
    "Comparison",
    "GridclearError",
    "InputError",
    "InputWarning",
    "NotApplicable",
    "Result",
    "Run",
    "cases",
    "compare",
    "decompositions",
    "incentives",
    "judge",
    "load_case",
    "load_result",
    "load_study",
    "models",
    "random_market",
    "random_scenarios",
    "solve",
    "solvers",
    "split",
    "studies",
    "sweep",
]

# Names load on first use, so that `gridclear --help` imports neither Pyomo nor a solver.
_HOMES = {
    "Case": "cases",
    "load_case": "cases",
    "random_market": "cases",
    "random_scenarios": "cases",
    "compare": "studies.comparison",
    "solve": "studies.comparison",
    "incentives": "studies.incentives.analysis",
    "judge": "studies.judging",
    "load_result": "studies.saved",
    "split": "studies.splits",
    "sweep": "studies.sweeps",
    "load_study": "studies.study",
    "Comparison": "studies.saved",
    "Result": "verdicts.records",
    "Run": "verdicts.records",
}

keep_old_names()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
