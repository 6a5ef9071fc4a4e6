"""Every input in PyPSA's own tables: either our optimum is PyPSA's, or a warning names the input.

The quick form solves many probes as islands of one network. With GRIDCLEAR_EVERY_INPUT=1 each is
also solved alone, and must be seen to change PyPSA's optimum.
"""

import os
import re
from pathlib import Path

import numpy as np
import pypsa
import pytest
from pypsa_probes import PROBED, PROBES, SHAPE, Probe, island, network

import gridclear as gc

pytestmark = pytest.mark.filterwarnings("ignore")
RELEASE = tuple(map(int, pypsa.__version__.split(".")[:2]))

# What gets a warning. A name with ~ is read if constant. docs/formats.md has the same table.
_PLANT = "maintainable marginal_cost_quadratic~ ramp_limit_down~ ramp_limit_up~"
_SWITCH = "shut_down_cost~ stand_by_cost~ start_up_cost~"
LEFT_OUT = {
    "Generator": f"{_PLANT} {_SWITCH}",
    "Link": f"{_PLANT} {_SWITCH}",
    "Process": f"{_PLANT} {_SWITCH}",
    "StorageUnit": "marginal_cost_quadratic~ sign",
    "Store": "marginal_cost_quadratic~ sign",
    "Line": "v_ang_min",
    "Transformer": "phase_shift~ phase_shift_max phase_shift_min v_ang_min",
    "ShuntImpedance": "g sign",
    "GlobalConstraint": "investment_period",
}
# These are only read through a type, or not at all by `optimize`.
CATALOGUES = ("LineType", "TransformerType", "Shape", "SubNetwork")
_TEXTS = {"control": "PV", "type": "", "bus": "c"}


def plain_probe(name, row):
    """For an input that should not matter."""
    by_type = {bool: not row["default"], int: 1, float: 0.9, str: _TEXTS.get(name, "gas")}
    return Probe(by_type[row["typ"]])


def probes():
    """Each as its kind, name, whether it varies, value, what is beside it, whether it matters."""
    for table in pypsa.Network().components.values():
        if table.name in CATALOGUES:
            continue
        rows = table.defaults[table.defaults["status"].str.startswith("Input")].drop("name")
        chosen = PROBES[table.name]
        ports = [name for name in chosen if name.endswith("2")]
        for name in (*rows.index, *ports):
            probe = chosen.get(name) or plain_probe(name, rows.loc[name])
            yield table.name, name, False, probe.value, probe.beside, name in chosen
            if rows["varying"].get(name, name in ("efficiency2", "rate2")):
                series = probe.value * SHAPE if probe.series is None else probe.series
                yield table.name, name, True, series, probe.beside, name in chosen


def left_out(kind, name, varies, value, beside, matters):
    """The name that the warning must have, if any."""
    listed = LEFT_OUT.get(kind, "").split()
    if RELEASE < (1, 4):
        listed += ["v_ang_max", "active"] if kind in ("Line", "Transformer") else []
    if RELEASE < (1, 3):
        listed += ["bus"] if kind == "GlobalConstraint" else ["phase_shift"]
    if kind in ("Link", "Process") and beside.get("committable"):
        listed += ["ramp_limit_start_up", "ramp_limit_shut_down"]
    if varies and f"{name}~" in listed:
        return name
    return next((each for each in (name, *beside) if each in listed), None)


def label(probe):
    return f"{probe[0]}.{probe[1]}{'~' * probe[2]}"


def islands(group):
    return [island(kind, beside | {name: value}) for kind, name, _, value, beside, _ in group]


def pypsas(n):
    exact = {"mip_rel_gap": 0.0, "qp_regularization_value": 0.0}
    found = n.optimize(log_to_console=False, include_objective_constant=False, **exact)
    assert found == ("ok", "optimal")
    return n.objective


def ours(n):
    case = gc.load_case(n)
    assert not case.warnings
    build = gc.models.unit_commitment if case.has_commitment else gc.models.dc_opf
    result = gc.solve(build(case), mip_gap=1e-9)
    assert result.succeeded, result.message
    return result.objective


WITHOUT = {}  # optima without the probed input
ALL = list(probes())
WARNED = [probe for probe in ALL if left_out(*probe)]
READ = [probe for probe in ALL if not left_out(*probe)]


def sort_of(probe):
    settings = probe[4] | {probe[1]: probe[3]}
    if "committable" in settings or any(name.endswith("_mod") for name in settings):
        return f"integers of {probe[0]}"
    return "quadratic" if "marginal_cost_quadratic" in settings else "linear"


def test_each_table_is_probed():
    assert {table.name for table in pypsa.Network().components.values()} == {*PROBED, *CATALOGUES}


@pytest.mark.parametrize("sort", sorted(set(map(sort_of, READ))))
def test_what_is_read_gives_pypsas_optimum(sort):
    n = network(*islands(probe for probe in READ if sort_of(probe) == sort))
    assert ours(n) == pytest.approx(pypsas(n), rel=1e-8)


def test_what_is_left_out_is_named():
    warnings = gc.load_case(network(*islands(WARNED))).warnings
    for probe in WARNED:
        assert any(left_out(*probe) in text and probe[0] in text for text in warnings), label(probe)


@pytest.mark.skipif(not os.environ.get("GRIDCLEAR_EVERY_INPUT"), reason="takes some minutes")
@pytest.mark.parametrize("probe", READ, ids=label)
def test_each_input_alone(probe):
    kind, _, _, _, beside, matters = probe
    n = network(*islands([probe]))
    found, wanted = ours(n), pypsas(n)
    assert found == pytest.approx(wanted, rel=1e-7)
    if (key := repr((kind, beside))) not in WITHOUT:
        WITHOUT[key] = pypsas(network(island(kind, beside)))
    assert matters == (not np.isclose(WITHOUT[key], wanted, rtol=1e-9))


def test_an_input_of_a_later_release_is_warned_of(monkeypatch):
    n = network(island("Generator", {"new_rule": 1.0}))
    assert not gc.load_case(n).warnings  # a column of the user's own
    defaults = n.components["Generator"].defaults
    more = defaults.loc[["p_nom"]].rename({"p_nom": "new_rule"})
    extended = type(defaults)(defaults.T.join(more.T).T)
    kind = type(n.components["Generator"])
    monkeypatch.setattr(kind, "defaults", extended, raising=False)
    assert "new_rule of Generator it 0 is not modelled" in gc.load_case(n).warnings[0]


def test_the_manual_lists_what_is_left_out():
    text = (Path(__file__).parents[2] / "docs/formats.md").read_text()
    table = text.split("| Component | Left out | Left out if it varies |")[1].split("\n\n")[0]
    listed = {}
    for _, kinds, always, if_varying, _ in (line.split("|") for line in table.splitlines()[2:]):
        names = [*re.findall(r"`(\w+)`", always)]
        names += [f"{name}~" for name in re.findall(r"`(\w+)`", if_varying)]
        listed |= {kind: set(names) for kind in re.findall(r"`(\w+)`", kinds)}
    assert listed == {kind: set(names.split()) for kind, names in LEFT_OUT.items()}
