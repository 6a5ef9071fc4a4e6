"""For each input of PyPSA, a value that matters on a small network, and how to build that."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa

nan, inf = np.nan, np.inf
SHAPE = np.array([1.0, 0.5, 0.8, 0.6, 0.9, 0.7])

# The price at bus c is 10, 60, 12, 60, 44, 11: the line from a is full in the second and fourth.
GRID = {
    "Carrier": {"coal": {"co2_emissions": 0.9}, "gas": {"co2_emissions": 0.2}},
    "Bus": {name: {"v_nom": 110.0} for name in "abc"},
    "Line": {
        "ab": {"bus0": "a", "bus1": "b", "x": 10.0, "r": 1.0, "s_nom": 100.0},
        "bc": {"bus0": "b", "bus1": "c", "x": 10.0, "r": 1.0, "s_nom": 100.0},
        "ac": {"bus0": "a", "bus1": "c", "x": 10.0, "r": 4.0, "s_nom": 50.0},
    },
    "Generator": {
        "far": {"bus": "a", "p_nom": 500.0, "marginal_cost": [10, 40, 12, 45, 44, 11]},
        "near": {"bus": "c", "p_nom": 500.0, "marginal_cost": 60.0},
    },
    "Load": {"town": {"bus": "c", "p_set": [40, 160, 60, 190, 55, 45]}},
}
BRANCH = {"bus0": "a", "bus1": "c", "r": 1.0, "s_nom": 15.0}
CONVERTER = {"bus0": "a", "bus1": "c", "p_nom": 30.0, "marginal_cost": 4.0}
# The component whose inputs are set. It is called "it".
PROBED = {
    "Bus": {"v_nom": 110.0},
    "Carrier": {},
    "Generator": {"bus": "c", "p_nom": 30.0, "marginal_cost": 25.0},
    "Load": {"bus": "c", "p_set": 5.0},
    "StorageUnit": {"bus": "c", "p_nom": 10.0, "max_hours": 3.0},
    "Store": {"bus": "c", "e_nom": 30.0},
    "Line": BRANCH | {"x": 20.0},
    "Transformer": BRANCH | {"x": 0.03},
    "Link": CONVERTER,
    "Process": CONVERTER,
    "ShuntImpedance": {"bus": "c"},
    "GlobalConstraint": {"sense": "<=", "constant": 300.0, "carrier_attribute": "co2_emissions"},
}


class Probe(NamedTuple):
    """`beside` is what else must be set for it to matter: of "it", or under a kind, of others."""

    value: object
    beside: dict = {}  # noqa: RUF012
    series: object = None  # by default the value times SHAPE


def sized(size, cost):
    built = {f"{size}_extendable": True, f"{size}_max": 60.0, "capital_cost": cost}
    dear = built | {"capital_cost": 1e4}
    annuity = built | {"overnight_cost": 1e4 * cost, "discount_rate": 0.05, "lifetime": 20.0}
    return {
        size: Probe(21.0),
        f"{size}_extendable": Probe(True, {f"{size}_max": 60.0, "capital_cost": cost}),
        f"{size}_min": Probe(7.0, dear),
        f"{size}_max": Probe(9.0, built),
        f"{size}_mod": Probe(37.0, built),
        f"{size}_set": Probe(8.0, built),
        "capital_cost": Probe(cost / 2, built),
        "overnight_cost": Probe(2e3 * cost, annuity),
        "discount_rate": Probe(0.1, annuity),
        "lifetime": Probe(30.0, annuity),
        "fom_cost": Probe(cost / 4, built),
        "active": Probe(False),
    }


ON_OFF = {"committable": True, "p_min_pu": 0.5}
SLOW = {"ramp_limit_up": 0.3, "ramp_limit_down": 0.3}
SERVICED = {"maintainable": True, "maintenance_duration": 4.0}
COSTS = {"marginal_cost": Probe(7.0), "marginal_cost_quadratic": Probe(0.2)}
PLANT = {
    **sized("p_nom", 20.0),
    **COSTS,
    "p_min_pu": Probe(0.4),
    "p_max_pu": Probe(0.6),
    "p_set": Probe(11.0, series=[nan, 11, 3, nan, nan, 20]),
    "p_init": Probe(2.0, SLOW),
    "committable": Probe(True, {"p_min_pu": 0.5}),
    "start_up_cost": Probe(90.0, ON_OFF),
    "shut_down_cost": Probe(70.0, ON_OFF),
    "stand_by_cost": Probe(40.0, ON_OFF),
    "min_up_time": Probe(3, ON_OFF),
    "min_down_time": Probe(2, ON_OFF),
    "up_time_before": Probe(5, ON_OFF | {"min_up_time": 2}),
    "down_time_before": Probe(1, ON_OFF | {"min_down_time": 3}),
    "ramp_limit_up": Probe(0.3),
    "ramp_limit_down": Probe(0.2),
    "ramp_limit_start_up": Probe(0.6, ON_OFF),
    "ramp_limit_shut_down": Probe(0.7, ON_OFF),
    "maintainable": Probe(True, {"maintenance_duration": 4.0}),
    "maintenance_duration": Probe(6.0, SERVICED),
    "maintenance_pu": Probe(0.5, SERVICED),
    "maintenance_events": Probe(2, SERVICED),
}
STORAGE = {
    **COSTS,
    "bus": Probe("a"),
    "sign": Probe(0.5),
    "p_set": Probe(0.0, series=[-4, nan, nan, 3, nan, nan]),
    "marginal_cost_storage": Probe(1.5),
    "standing_loss": Probe(0.05),
}
PASSIVE = {
    **sized("s_nom", 20.0),
    "bus0": Probe("b"),
    "bus1": Probe("b"),
    "s_max_pu": Probe(0.7),
    "v_ang_max": Probe(1.0),
}
DIRECT = {"Bus": {name: {"carrier": "DC"} for name in "abc"}}
CAPPED = {
    "Generator": {"far": {"carrier": "coal"}},
    "GlobalConstraint": {"cap": PROBED["GlobalConstraint"]},
}
BURNT = {"Generator": CAPPED["Generator"]}
VOLUME = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "gas"}
NEW_LINK = {"p_nom_extendable": True, "capital_cost": 5.0, "carrier": "gas", "length": 40.0}
LIMITED = {"GlobalConstraint": {"cap": PROBED["GlobalConstraint"] | VOLUME}}
NEW_PLANT = {"p_nom_extendable": True, "carrier": "gas"}
TECHNOLOGY = {
    **{"type": "tech_capacity_expansion_limit", "carrier_attribute": "gas", "constant": 90.0},
    "Generator": {"new": NEW_PLANT | {"bus": "c", "marginal_cost": 5.0}, "far": NEW_PLANT},
}
TRANSFORMER_TYPE, LINE_TYPE = "160 MVA 380/110 kV", "243-AL1/39-ST1A 110.0"
ENDS = {"bus0": Probe("b"), "bus1": Probe("b")}
IN_PLACE_OF_A = {
    "Line": {"ab": {"bus0": "it"}, "ac": {"bus0": "it"}},
    "Generator": {"far": {"bus": "it"}},
}
PROBES = {
    "Bus": {"carrier": Probe("DC", IN_PLACE_OF_A)},
    "Carrier": {"co2_emissions": Probe(1.0, CAPPED | {"Generator": {"far": {"carrier": "it"}}})},
    "Generator": {
        **PLANT,
        "bus": Probe("a"),
        "sign": Probe(0.5),
        "e_sum_min": Probe(250.0),
        "e_sum_max": Probe(50.0),
        "carrier": Probe("coal", CAPPED),
        "efficiency": Probe(0.4, CAPPED | {"carrier": "gas"}),
    },
    "Load": {"bus": Probe("a"), "p_set": Probe(9.0), "sign": Probe(1.0), "active": Probe(False)},
    "StorageUnit": {
        **sized("p_nom", 20.0),
        **STORAGE,
        "p_min_pu": Probe(-0.4),
        "p_max_pu": Probe(0.6),
        "p_dispatch_set": Probe(2.0, series=[nan, 2, 1, nan, nan, nan]),
        "p_store_set": Probe(2.0, series=[nan, 9, 1, nan, nan, nan]),
        "state_of_charge_set": Probe(5.0, series=[nan, 15, nan, nan, nan, 8]),
        "state_of_charge_initial": Probe(12.0),
        "cyclic_state_of_charge": Probe(True, {"state_of_charge_initial": 12.0}),
        "max_hours": Probe(1.0),
        "efficiency_store": Probe(0.8),
        "efficiency_dispatch": Probe(0.7),
        "inflow": Probe(4.0),
        "spill_cost": Probe(3.0, {"inflow": 40.0}),
        "carrier": Probe("coal", CAPPED | {"state_of_charge_initial": 12.0}),
    },
    "Store": {
        **sized("e_nom", 20.0),
        **STORAGE,
        "active": Probe(False, {"Store": {"other": {"bus": "b", "e_nom": 5.0}}}),
        "e_min_pu": Probe(0.3),
        "e_max_pu": Probe(0.6),
        "e_set": Probe(5.0, series=[nan, 15, nan, nan, nan, 8]),
        "e_initial": Probe(12.0),
        "e_cyclic": Probe(True, {"e_initial": 12.0}),
        "carrier": Probe("coal", CAPPED | {"e_initial": 12.0}),
    },
    "Line": {
        **PASSIVE,
        "x": Probe(30.0),
        "r": Probe(9.0, DIRECT),
        "type": Probe(LINE_TYPE, {"length": 80.0}),
        "length": Probe(90.0, {"type": LINE_TYPE, "length": 80.0}),
        "num_parallel": Probe(2.0, {"type": LINE_TYPE, "length": 80.0}),
        "carrier": Probe("gas", LIMITED | {"s_nom_extendable": True, "length": 40.0}),
    },
    "Transformer": {
        **PASSIVE,
        "x": Probe(0.05),
        "type": Probe(TRANSFORMER_TYPE),
        "num_parallel": Probe(2.0, {"type": TRANSFORMER_TYPE}),
        "tap_position": Probe(3, {"type": TRANSFORMER_TYPE}),
        "tap_ratio": Probe(1.1),
        "phase_shift": Probe(0.4),
        "phase_shift_min": Probe(-2.0),
        "phase_shift_max": Probe(2.0),
    },
    "Link": {
        **PLANT,
        **ENDS,
        "efficiency": Probe(0.9),
        "bus2": Probe("b"),
        "efficiency2": Probe(0.3, {"bus2": "b"}),
        "delay": Probe(2),
        "delay2": Probe(2, {"bus2": "b", "efficiency2": 0.3}),
        "cyclic_delay": Probe(False, {"delay": 2}),
        "carrier": Probe("gas", LIMITED | NEW_LINK | {"carrier": "coal"}),
        "length": Probe(20.0, LIMITED | NEW_LINK),
    },
    "Process": {
        **PLANT,
        **ENDS,
        "rate0": Probe(-0.8),
        "rate1": Probe(0.9),
        "bus2": Probe("b"),
        "rate2": Probe(0.3, {"bus2": "b"}),
        "delay0": Probe(2),
        "delay1": Probe(2),
        "cyclic_delay0": Probe(False, {"delay0": 2}),
        "cyclic_delay1": Probe(False, {"delay1": 2}),
    },
    "ShuntImpedance": {},
    "GlobalConstraint": {
        "type": Probe("operational_limit", BURNT | VOLUME | {"carrier_attribute": "coal"}),
        "carrier_attribute": Probe("coal", BURNT | VOLUME | {"type": "operational_limit"}),
        "sense": Probe(">=", BURNT),
        "constant": Probe(200.0, BURNT),
        "bus": Probe("c", TECHNOLOGY),
    },
}
_NAMING = {"bus", "bus0", "bus1", "bus2", "carrier", "carrier_attribute"}


def island(kind, settings):
    """The tables of the grid with "it", whose inputs and neighbours are set."""
    tables = defaultdict(dict, {k: {n: dict(row) for n, row in t.items()} for k, t in GRID.items()})
    tables[kind] = {"it": dict(PROBED[kind]), **tables[kind]}
    for key, value in settings.items():
        for name, row in value.items() if key[0].isupper() else [("it", {key: value})]:
            tables[key if key[0].isupper() else kind].setdefault(name, {}).update(row)
    return tables


def network(*islands):
    """Many islands are solved at once. Each has names and an emission of its own."""
    n, rows = pypsa.Network(), defaultdict(dict)
    n.set_snapshots(range(len(SHAPE)))
    n.snapshot_weightings[["stores", "generators"]] = 2.0, 1.5
    n.snapshot_weightings["objective"] = [1.0, 2.0, 1.0, 3.0, 1.5, 1.0]
    for number, tables in enumerate(islands):
        names = {name: f"{name} {number}" for table in tables.values() for name in table}
        names["co2_emissions"] = f"emission {number}"
        for kind, table in tables.items():
            for name, row in table.items():
                rows[kind][names[name]] = {
                    names.get(key, key): names.get(value, value) if key in _NAMING else value
                    for key, value in row.items()
                }
    # PyPSA takes long over each island. A line that can carry nothing joins those of AC.
    joined = [k for k, each in enumerate(islands) if "'carrier'" not in str(each["Bus"])]
    for k in joined[1:]:
        rows["Line"][f"idle {k}"] = {"bus0": f"b {joined[0]}", "bus1": f"b {k}", "x": 10.0}
    for kind, table in rows.items():
        _add(n, kind, table)
    return n


def _add(n, kind, table):
    defaults, varying = n.components[kind].defaults["default"], defaultdict(dict)
    for name, row in table.items():
        for key in [key for key, value in row.items() if np.ndim(value)]:
            varying[key][name] = np.array(row.pop(key), float)
    columns = {
        key: [row.get(key, defaults.get(key, _default(key))) for row in table.values()]
        for key in dict.fromkeys(key for row in table.values() for key in row)
    }
    n.add(kind, list(table), **columns)
    for key, series in varying.items():
        frame = pd.DataFrame(series, index=n.snapshots).rename_axis(columns="name")
        n.components[kind].dynamic[key] = frame


def _default(key):
    return "" if key.startswith("bus") else 1.0 if key[:-1] in ("efficiency", "rate") else 0.0
