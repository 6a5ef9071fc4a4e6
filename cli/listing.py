"""What `gridclear list` shows."""

from typing import Any

from ..cases import case_names
from ..decompositions.registry import algorithm_class, algorithm_names
from ..errors import InputError, unknown
from ..models.networks.formulations import NETWORKS
from ..models.problems import MODELS
from ..reports.cells import cell
from ..solvers.registry import BUILT_IN, solver_class
from ..studies.study import load_study, study_names
from .terminal import show_table, tell

_TOPICS = {
    "cases": "grids by name, such as case9 and pglib_opf_case118_ieee",
    "studies": "ready-made markets, such as two-bus-wind and tso-dso",
    "models": "the centralized problems, for --model",
    "networks": "power flow formulations, for --network",
    "algorithms": "decentralized mechanisms, for --algorithm",
    "solvers": "for --solver; by default the problem's class decides",
}


def catalogue(topic: str | None = None) -> dict[str, Any]:
    topics = {
        "cases": case_names,
        "studies": lambda: {name: load_study(name).description for name in study_names()},
        "models": lambda: {name: _first_line(builder) for name, builder in MODELS.items()},
        "networks": lambda: {name: _first_line(part.add) for name, part in NETWORKS.items()},
        "algorithms": lambda: {name: _describe(name) for name in algorithm_names()},
        "solvers": _solvers,
    }
    if topic is not None and topic not in topics:
        raise InputError(unknown("topic", topic, topics))
    return {name: find() for name, find in topics.items() if topic in (None, name)}


def show_catalogue(found: dict[str, Any], in_full: bool) -> None:
    """The overview leaves out the many cases, and the algorithms' options."""
    if not in_full:
        counts = ([topic, str(len(entries)), _TOPICS[topic]] for topic, entries in found.items())
        show_table("What there is; `gridclear list TOPIC` shows one in full", [""] * 3, counts)
        found = {topic: found[topic] for topic in ("algorithms", "models", "networks")}
    for topic, entries in found.items():
        if topic == "cases":
            tell("  ".join(entries))
        elif topic != "algorithms":
            show_table(topic, ["", ""], entries.items())
        else:
            rows = []
            for name, entry in entries.items():
                rows.append([name, entry["method"] or entry["summary"]])
                if in_full:
                    rows += [["", entry["summary"]]] * bool(entry["method"])
                    rows += (_option_row(*each) for each in entry["options"].items())
            show_table(topic, ["", ""], rows)


def _option_row(option: str, facts: dict[str, Any]) -> list[str]:
    default = "" if facts["default"] is None else f"={_as_typed(facts['default'])}"
    return [f"  {option}{default}", facts["description"]]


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
    return {"method": kind.method, "summary": kind.summary, "options": options}


def _solvers() -> dict[str, str]:
    described = {name: solver_class(name).summary for name in BUILT_IN}
    automatic = {"auto": "chooses by the class of the problem"}
    return automatic | described | {"pyomo:NAME": "any solver that Pyomo knows"}
