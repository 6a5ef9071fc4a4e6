"""The tables of a horizon that was cleared in pieces."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd

_ACCOUNT = ["name", "kind", "company", "bus"]


class Pieces:
    def __init__(self) -> None:
        self._frames: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def add(self, tables: Mapping[str, Any], first: int, kept: int | None = None) -> None:
        """A piece's period 1 is the horizon's `first`. Only so many periods are `kept`."""
        for name, frame in tables.items():
            if not isinstance(frame, pd.DataFrame) or frame.empty:
                continue
            if name == "zonal_ptdf" and self._frames[name]:  # the same in all
                continue
            if "period" in frame:
                frame = frame if kept is None else frame[frame["period"] <= kept].copy()
                frame["period"] += first - 1
            self._frames[name].append(frame)

    def tables(self) -> dict[str, Any]:
        """It lets go of the pieces table by table, so that only one is ever held twice."""
        found = {name: _stacked(self._frames.pop(name)) for name in list(self._frames)}
        for name, keys in (
            ("settlement", _ACCOUNT),
            ("redispatch", _ACCOUNT),
            ("surpluses", _ACCOUNT[:3]),
            ("traffic", ["sender", "receiver", "content"]),
        ):
            if name in found:
                found[name] = (
                    found[name].groupby(keys, sort=False, dropna=False).sum().reset_index()
                )
        return found


def in_the_horizon(text: str, first: int) -> str:
    """With the periods that it names counted from the horizon's start."""
    return re.sub(r"(?<=period )\d+", lambda found: str(int(found[0]) + first - 1), text)


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """By column, since pandas would search whole frames for missing values one by one."""
    frames = [each for each in frames if len(each)] or frames[:1]
    columns = {
        name: pd.concat([each[name] for each in frames], ignore_index=True) for name in frames[0]
    }
    return pd.DataFrame(columns, copy=False)
