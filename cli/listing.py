"""What `gridclear list` shows."""

from typing import Any

from ..cases import case_names
from ..decompositions.registry import algorithm_class, algorithm_names
from ..errors import InputError, unknown
from ..models.problems import MODELS, NETWORKS
from ..reports.cells import cell
from ..solvers.registry import BUILT_IN, solver_class
from ..studies.study import load_study, study_names
from .terminal import console, show_table


def catalogue(topic: str | None = None) -> dict[str, Any]:
    topics = {
        "cases": case_names,
        "studies": lambda: {name: load_study(name).description for name in study_names()},
        "models": lambda: {name: _first_line(builder) for name, builder in MODELS.items()},
        "networks": lambda: {name: _first_line(part) for name, part in NETWORKS.items()},
        "algorithms": lambda: {name: _describe(name) for name in algorithm_names()},
        "solvers": _solvers,
    }
    if topic is not None and topic not in topics:
        raise InputError(unknown("topic", topic, topics))
    return {name: find() for name, find in topics.items() if topic in (None, name)}


def show_catalogue(found: dict[str, Any]) -> None:
    for topic, entries in found.items():
        if topic == "cases":
            console().print("cases", style="bold")
            console().print("  ".join(entries) + "\n")
        elif topic == "algorithms":
            rows = []
            for name, entry in entries.items():
                rows.append([name, entry["summary"]])
                for option, facts in entry["options"].items():
                    default = "" if facts["default"] is None else f"={_as_typed(facts['default'])}"
                    rows.append([f"  {option}{default}", facts["description"]])
            show_table(topic, ["", ""], rows)
        else:
            show_table(topic, ["", ""], entries.items())


def _as_typed(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else cell(value)


def _first_line(function: Any) -> str:
    return str(function.__doc__ or "").partition("\n")[0]


def _describe(name: str) -> dict[str, Any]:
    kind = algorithm_class(name)
    options = {
        option: {
            "default": None if field.default_factory else field.default,
            "description": field.description or "",
        }
        for option, field in kind.Options.model_fields.items()
    }
    return {"summary": kind.summary, "options": options}


def _solvers() -> dict[str, str]:
    described = {name: solver_class(name).summary for name in BUILT_IN}
    return (
        {"auto": "chooses by the class of the problem"}
        | described
        | {"pyomo:NAME": "any solver that Pyomo knows"}
    )
