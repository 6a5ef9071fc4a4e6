"""Who a redispatch moves, and what they are paid."""

from typing import Any

import numpy as np
import pandas as pd

from ...models.market import OPERATOR, Market
from ..records import Result

_ACCOUNT = ["name", "kind", "company", "bus"]
_MOVED = 1e-6  # typical units


def redispatched(market: Market, result: Result, after: dict[str, Any]) -> dict[str, Any]:
    """A result's new fields. `after` holds the tables at the new point.

    Each is paid at cost, so only the operator's surplus changes.
    """
    books, later = result.settlement, after["settlement"]
    place = pd.Index(_labels(later)).get_indexer(pd.Index(_labels(books)))
    cost, energy = (
        np.where(place < 0, books[name], later[name].to_numpy()[place])
        for name in ("cost", "energy_mwh")
    )
    rise = cost - books["cost"]
    paid = rise.mask(books["kind"] == OPERATOR, -rise[books["kind"] != OPERATOR].sum())
    settled = books.assign(energy_mwh=energy, payment=books["payment"] + paid, cost=cost)

    final, hours = (
        after["dispatch"],
        {(at.period, at.scenario): at.weight for at in market.snapshots},
    )
    change = (final["p_mw"] - result.dispatch["p_mw"]).to_numpy()
    moved = np.flatnonzero(
        abs(change) > _MOVED * market.units.power.typical + 10 * getattr(result, "violation", 0.0)
    )
    rows = final.iloc[moved]
    when = zip(
        rows["period"],
        rows["scenario"].astype(object).where(rows["scenario"].notna(), None),
        strict=True,
    )
    mwh = change[moved] * [hours[each] for each in when]
    moves = rows[_ACCOUNT].assign(up_mwh=np.maximum(mwh, 0.0), down_mwh=np.maximum(-mwh, 0.0))
    moves = moves.groupby(_ACCOUNT, sort=False).sum().reset_index()
    # A link has one account, which stands at its from end.
    payments = dict(zip(_labels(books), paid, strict=True))
    owed = [payments.get(label.removesuffix(", from"), 0.0) for label in _labels(moves)]
    return {
        "settlement": settled.assign(surplus=settled["payment"] - cost),
        "redispatch": moves.assign(payment=np.array(owed, dtype=float)),
        "final_dispatch": final,
        "redispatch_cost": float(rise.sum()),
        "true_cost": result.true_cost + float(rise.sum()),
    }


def _labels(frame: pd.DataFrame) -> list[str]:
    return [f"{kind} {name}" for kind, name in zip(frame["kind"], frame["name"], strict=True)]
