"""Every table and column of pandapower: read, without effect on an optimum, or left out.

What is left out is warned about when it is set, and so is whatever is not listed here.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ....errors import some
from .tables import Network, Row

SETTINGS = "network"  # stands for the entries that are no tables
WHOLE = "*"  # stands for all columns of a table


@dataclass(frozen=True)
class Read:
    pass


@dataclass(frozen=True)
class NoEffect:
    reason: str


@dataclass(frozen=True)
class LeftOut:
    what: str
    matters: Callable[[Row, str], bool] = lambda row, column: bool(row.cells[column])


Use = Read | NoEffect | LeftOut


def _if_flagged(flag: str) -> Callable[[Row, str], bool]:
    return lambda row, _: row.flag(flag)


def _differs_by_direction(row: Row, column: str) -> bool:
    return row.number(column) != row.number(column.replace("tf", "ft"))


_READ = Read()
_LABEL = NoEffect("it describes, and enters no equation")
_TYPE = NoEffect("a standard type is copied into the columns when an element is made")
_FAULTS = NoEffect("for short circuits and unbalanced flows")
_POWER_FLOW = NoEffect("for a power flow; an optimal one decides this itself")
_RATING = NoEffect("a rating that runopp does not enforce")
_HEAT = NoEffect("for a power flow with temperatures")
_CONTROL = NoEffect("for controllers; runopp leaves taps and steps where they are")
_OTHER_STUDY = NoEffect("for state estimation or redispatch")
_BASE = NoEffect("it scales or turns all per-unit values alike")
_CURVES = LeftOut("capability curves", _if_flagged("reactive_capability_curve"))
_SPLINES = LeftOut("impedances from splines", _if_flagged("tap_dependent_impedance"))
_ONE_WAY = LeftOut("values other than rft_pu and xft_pu", _differs_by_direction)
_FACTS, _DC_GRIDS = LeftOut("FACTS devices"), LeftOut("DC grids")

# In any table. pandapower's converters add those from `description` on.
_LABELS = (
    "name type zone geo std_type description substat chr_name for_name pf_name pf_converged sernum "
    "folder_id equipment line_idx section_idx origin_id origin_class"
)
_LIMITS = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
_UNIT = f"bus in_service controllable p_mw q_mvar scaling {_LIMITS}"
_CURVE = (
    "reactive_capability_curve id_q_capability_characteristic curve_style "
    "id_q_capability_curve_characteristic"
)
_PHASES = "bus in_service scaling p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_WARD = "bus in_service ps_mw qs_mvar pz_mw qz_mvar"
_TRANSFORMER = (
    "hv_bus lv_bus in_service vn_hv_kv vn_lv_kv pfe_kw i0_percent max_loading_percent tap_side "
    "tap_neutral tap_pos tap_step_percent tap_step_degree tap_changer_type tap_dependency_table "
    "id_characteristic_table"
)
_THREE_TESTS = (
    "vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent"
)

_TABLES: dict[str, dict[Use, str]] = {
    SETTINGS: {
        _READ: "f_hz",
        _BASE: "sn_mva",
        _LABEL: "version format_version converged OPF_converged index_names",
        _TYPE: "std_types",
        _POWER_FLOW: "user_pf_options",
    },
    "bus": {_READ: "vn_kv in_service min_vm_pu max_vm_pu"},
    "ext_grid": {
        _READ: f"bus in_service controllable vm_pu {_LIMITS}",
        _BASE: "va_degree",
        _POWER_FLOW: "slack_weight",
        _FAULTS: "s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max r0x0_min x0x_max x0x_min",
    },
    "gen": {
        _READ: f"bus in_service controllable slack p_mw vm_pu min_vm_pu max_vm_pu {_LIMITS}",
        _POWER_FLOW: "scaling slack_weight",
        _RATING: "sn_mva",
        _FAULTS: "vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo",
        _CURVES: _CURVE,
    },
    "sgen": {
        _READ: _UNIT,
        _RATING: "sn_mva",
        _FAULTS: "current_source generator_type k rx lrc_pu max_ik_ka kappa",
        _CURVES: _CURVE,
    },
    "load": {
        _READ: _UNIT,
        _RATING: "sn_mva",
        _LABEL: "cos_phi",
        LeftOut("loads that depend on the voltage"): "const_z_p_percent const_i_p_percent "
        "const_z_q_percent const_i_q_percent const_z_percent const_i_percent",
    },
    "storage": {
        _READ: _UNIT,
        _RATING: "sn_mva",
        LeftOut("limits on stored energy", _if_flagged("controllable")): "soc_percent "
        "min_e_mwh max_e_mwh",
    },
    "motor": {
        _READ: "bus in_service pn_mech_mw loading_percent efficiency_percent cos_phi scaling",
        _FAULTS: "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    },
    "asymmetric_load": {_READ: _PHASES, _RATING: "sn_mva sn_a_mva sn_b_mva sn_c_mva"},
    "asymmetric_sgen": {
        _READ: _PHASES,
        _RATING: "sn_mva sn_a_mva sn_b_mva sn_c_mva",
        _FAULTS: "current_source",
    },
    "ward": {_READ: _WARD},
    "xward": {_READ: f"{_WARD} r_ohm x_ohm vm_pu", _POWER_FLOW: "slack_weight"},
    "shunt": {
        _READ: "bus in_service p_mw q_mvar vn_kv step step_dependency_table "
        "id_characteristic_table",
        _CONTROL: "max_step",
    },
    "line": {
        _READ: "from_bus to_bus in_service length_km r_ohm_per_km x_ohm_per_km c_nf_per_km "
        "g_us_per_km max_i_ka df parallel max_loading_percent",
        _FAULTS: "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree",
        _HEAT: "alpha temperature_degree_celsius air_temperature_degree_celsius emissivity "
        "reference_temperature_degree_celsius wind_speed_m_per_s wind_angle_degree "
        "conductor_outer_diameter_m solar_radiation_w_per_sq_m solar_absorptivity "
        "r_theta_kelvin_per_mw mc_joule_per_m_k",
        LeftOut("resistances that depend on the temperature"): "tdpf",
    },
    "trafo": {
        _READ: f"{_TRANSFORMER} sn_mva vk_percent vkr_percent shift_degree parallel df "
        "leakage_resistance_ratio_hv leakage_reactance_ratio_hv tap2_side tap2_neutral tap2_pos "
        "tap2_step_percent tap2_step_degree tap2_changer_type tap_phase_shifter tap2_phase_shifter",
        _CONTROL: "tap_min tap_max tap2_min tap2_max tap_set_vm_pu",
        _FAULTS: "vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial oltc "
        "power_station_unit pt_percent xn_ohm rn_ohm",
        _SPLINES: "tap_dependent_impedance vk_percent_characteristic vkr_percent_characteristic",
    },
    "trafo3w": {
        _READ: f"{_TRANSFORMER} {_THREE_TESTS} mv_bus vn_mv_kv sn_hv_mva sn_mv_mva sn_lv_mva "
        "shift_mv_degree shift_lv_degree tap_at_star_point loss_side",
        _CONTROL: "tap_min tap_max",
        _FAULTS: "vector_group vk0_x vkr0_x vk0_hv_percent vk0_mv_percent vk0_lv_percent "
        "vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent",
        _SPLINES: "tap_dependent_impedance "
        + _THREE_TESTS.replace("_percent", "_percent_characteristic"),
    },
    "impedance": {
        _READ: "from_bus to_bus in_service sn_mva rft_pu xft_pu gf_pu bf_pu gt_pu bt_pu",
        _FAULTS: "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
        _ONE_WAY: "rtf_pu xtf_pu",
    },
    "switch": {_READ: "bus element et closed z_ohm", _RATING: "in_ka"},
    "dcline": {
        _READ: "from_bus to_bus in_service p_mw loss_percent loss_mw max_p_mw min_q_from_mvar "
        "max_q_from_mvar min_q_to_mvar max_q_to_mvar",
        _POWER_FLOW: "vm_from_pu vm_to_pu",
        LeftOut("least flows"): "min_p_mw",
    },
    "poly_cost": {
        _READ: "et element cp0_eur cp1_eur_per_mw cp2_eur_per_mw2 cq0_eur cq1_eur_per_mvar "
        "cq2_eur_per_mvar2",
        _OTHER_STUDY: "redispatch_up_eur_per_mw redispatch_down_eur_per_mw",
    },
    "pwl_cost": {_READ: "et element power_type points"},
    "trafo_characteristic_table": {
        _READ: "id_characteristic step voltage_ratio angle_deg vk_percent vkr_percent "
        + _THREE_TESTS
    },
    "shunt_characteristic_table": {_READ: "id_characteristic step p_mw q_mvar"},
    "measurement": {_OTHER_STUDY: WHOLE},
    **{table: {_LABEL: WHOLE} for table in ("group", "bus_geodata", "line_geodata")},
    **{table: {_FACTS: WHOLE} for table in ("svc", "ssc", "tcsc")},
    **{table: {_DC_GRIDS: WHOLE} for table in ("bus_dc", "line_dc", "load_dc", "source_dc")},
    **{table: {_DC_GRIDS: WHOLE} for table in ("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc")},
    "controller": {LeftOut("controllers"): WHOLE},
    "characteristic": {LeftOut("characteristics"): WHOLE},
    "q_capability_curve_table": {_CURVES: WHOLE},
    "q_capability_characteristic": {_CURVES: WHOLE},
}


def _by_column(uses: dict[Use, str]) -> dict[str, Use]:
    if WHOLE not in uses.values():
        uses = uses | {_LABEL: f"{_LABELS} {uses.get(_LABEL, '')}"}
    return {column: use for use, columns in uses.items() for column in columns.split()}


INPUTS = {table: _by_column(uses) for table, uses in _TABLES.items()}
# An empty tuple is the whole table.
LEFT_OUT: dict[str, tuple[str, ...]] = {
    table: () if columns == (WHOLE,) else columns
    for table, uses in INPUTS.items()
    if (columns := tuple(name for name, use in uses.items() if isinstance(use, LeftOut)))
}


def passed_over(net: Network) -> Iterator[str]:
    """A message for each kind of input that is set, and is left out or not known."""
    yield from _in_columns(SETTINGS, [net.settings])
    for table in net.tables:
        whole = INPUTS.get(table, {}).get(WHOLE)
        if isinstance(whole, NoEffect):
            continue
        if table in INPUTS and not whole:
            yield from _in_columns(table, [row for row in net[table] if row.in_service])
        elif net.is_used(table):
            why = f"{whole.what} are not modelled" if isinstance(whole, LeftOut) else "not known"
            yield f"the table {table} is left out: {why}"


def _in_columns(table: str, rows: list[Row]) -> Iterator[str]:
    uses = INPUTS[table]
    found: dict[str, list[str]] = {}
    for column in LEFT_OUT.get(table, ()):
        use = uses[column]
        assert isinstance(use, LeftOut)
        if any(column in row.cells and use.matters(row, column) for row in rows):
            found.setdefault(f"{use.what} are not modelled", []).append(column)
    if unknown := {str(name) for row in rows for name in row.cells if name not in uses}:
        found["not known"] = sorted(unknown)
    for why, columns in found.items():
        yield f"{some(columns)} of {table} {'are' if columns[1:] else 'is'} left out: {why}"
