"""The schema of each table of a result. Saving, loading, the report and the terminal all read it.

Powers are in MW and Mvar, energies in MWh, prices in $/MWh and amounts in $.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, NamedTuple

import pandas as pd

BUS_NAME = "bus_name"  # a further column of the prices, if the case names its buses by text
TIME = "time"  # a further column after `period`, if the case has times
# The columns that hold no numbers.
_LABELS = (
    "name kind company scenario product region congested branch outage feeder seller buyer "
    "rule participant agent quantity sender receiver content what where status matches "
    "zone from_zone to_zone"
)


class Schema(NamedTuple):
    """A table with a `title` is shown in the report and the terminal, the largest `by` first."""

    columns: list[str]
    original: bool = False  # every release has it, and it is saved even when it is empty
    title: str = ""
    note: str = ""
    by: str = ""

    def in_order(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.sort_values(self.by, ascending=False, kind="stable") if self.by else frame


def _table(columns: str, **more: Any) -> Any:
    schema = Schema(columns.split(), **more)
    return field(
        default_factory=lambda: _empty(columns).copy(), repr=False, metadata={"schema": schema}
    )


@dataclass(kw_only=True, eq=False)
class ResultTables:
    prices: pd.DataFrame = _table("bus period scenario price reactive_price v_pu", original=True)
    price_parts: pd.DataFrame = _table(
        "bus period scenario product region price energy loss voltage congestion cross_region",
        original=True,
    )
    dispatch: pd.DataFrame = _table(
        "name kind company bus period scenario p_mw q_mvar", original=True
    )
    flows: pd.DataFrame = _table(
        "name from_bus to_bus period scenario p_mw q_mvar loss_mw limit congested", original=True
    )
    settlement: pd.DataFrame = _table(
        "name kind company bus energy_mwh payment cost surplus", original=True
    )
    constraints: pd.DataFrame = _table("name value shadow_price period scenario", original=True)
    open_prices: pd.DataFrame = _table("bus period scenario product lowest highest")
    contracts: pd.DataFrame = _table(
        "seller buyer period volume_mw price fee",
        title="Contracts",
        note="The buyer pays the fee on top of the price.",
        by="volume_mw",
    )
    storage: pd.DataFrame = _table("name period scenario stored_mwh capacity_mwh")
    capacities: pd.DataFrame = _table(
        "name kind company capacity capital_cost",
        title="Capacities built",
        note="In MW, or in MWh for a store that is sized by its energy.",
        by="capacity",
    )
    security: pd.DataFrame = _table(
        "branch outage period scenario p_mw limit shadow_price",
        title="Limits that bind after an outage",
        note="With the post-contingency flow.",
        by="shadow_price",
    )
    substations: pd.DataFrame = _table(
        "feeder bus period scenario price reactive_price p_mw q_mvar",
        title="Substations",
        note="The LMP at each, and what its feeder draws.",
        by="price",
    )
    # In a zonal market; see docs/zones.md.
    zones: pd.DataFrame = _table(
        "zone period scenario price net_position_mw",
        title="Zones",
        note="The net position is what a zone exports over lines.",
    )
    transfers: pd.DataFrame = _table(
        "from_zone to_zone period scenario p_mw ntc", title="Transfers", by="p_mw"
    )
    critical_branches: pd.DataFrame = _table(
        "branch outage period scenario p_mw ram reverse_ram shadow_price",
        title="Critical branches",
        note="The flow that trade causes, and the margin that remains for it either way.",
        by="shadow_price",
    )
    zonal_ptdf: pd.DataFrame = _table("branch outage scenario zone ptdf")
    overloads: pd.DataFrame = _table(
        "name from_bus to_bus period scenario p_mw limit excess_mw",
        title="Overloads before redispatch",
        by="excess_mw",
    )
    redispatch: pd.DataFrame = _table(
        "name kind company bus up_mwh down_mwh payment",
        title="Redispatch",
        note="Each is paid the change in its cost, or pays back what it saves.",
        by="payment",
    )
    final_dispatch: pd.DataFrame = _table("name kind company bus period scenario p_mw q_mvar")
    surpluses: pd.DataFrame = _table(
        "name kind company surplus first_best gain",
        title="Who gains and who pays",
        note="Each participant's surplus, beside that in the truthful nodal market.",
        by="gain",
    )
    windows: pd.DataFrame = _table(
        "window first last kept status matches rounds numbers_sent seconds parallel_seconds "
        "cost loss mended_mwh"
    )
    reserves: pd.DataFrame = _table(
        "period needed_mw held_mw price",  # and `scenario`, where there are any
        title="Spinning reserve",
        note="The operator pays its price, in $ per MW and hour.",
        by="price",
    )
    reserve_awards: pd.DataFrame = _table("name period scenario reserve_mw")
    # With integers; see docs/commitment.md.
    commitment: pd.DataFrame = _table("name period on start stop reserve_mw")
    pricing_rules: pd.DataFrame = _table("rule bound make_whole lost_opportunity")
    uplifts: pd.DataFrame = _table(
        "rule participant payment cost profit make_whole lost_opportunity"
    )
    rule_prices: pd.DataFrame = _table("rule product bus period price")


@dataclass(kw_only=True, eq=False)
class RunTables(ResultTables):
    objections: pd.DataFrame = _table("what where got wanted severity")
    history: pd.DataFrame = _table("round objective mismatch seconds", original=True)
    regrets: pd.DataFrame = _table("agent regret", original=True)
    trajectory: pd.DataFrame = _table("round quantity name period scenario value")
    traffic: pd.DataFrame = _table("sender receiver content numbers")


SCHEMAS: dict[str, Schema] = {each.name: each.metadata["schema"] for each in fields(RunTables)}


def table(name: str, rows: Iterable[tuple[Any, ...]] = ()) -> pd.DataFrame:
    columns, rows = SCHEMAS[name].columns, list(rows)
    return pd.DataFrame(rows, columns=columns) if rows else _empty(" ".join(columns)).copy()


@cache
def _empty(columns: str) -> pd.DataFrame:
    """With types, so that arithmetic on it works too. Setting them is slow."""
    frame = pd.DataFrame([], columns=columns.split())
    return frame.astype({column: float for column in frame if column not in _LABELS.split()})
