"""The time of each period, beside its number."""

from typing import Any

import numpy as np
import pandas as pd

from ...models.market import Market
from ...models.tables import TIME


def with_times(tables: dict[str, Any], market: Market | None) -> dict[str, Any]:
    """The times are read anew each time, since one model serves block after block."""
    if market is None or not market.case.times:
        return tables
    times = np.array([None, *market.case.times], dtype=object)  # a row may be of no period

    def labelled(frame: Any) -> Any:
        if not isinstance(frame, pd.DataFrame) or "period" not in frame or frame.empty:
            return frame
        periods = np.nan_to_num(frame["period"].to_numpy(float, na_value=np.nan)).astype(int)
        frame = frame.copy(deep=False)
        frame.insert(list(frame).index("period") + 1, TIME, times[periods])
        return frame

    return {name: labelled(frame) for name, frame in tables.items()}
