"""Who trades with whom in a peer-to-peer market."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...verdicts.records import Findings
from .style import new_figure, short

_MOST_PEERS, _SLIGHT = 30, 1e-4  # on each side; a share of the largest volume


def contract_figures(comparison: Findings) -> Iterator[tuple[str, Figure]]:
    """Of the first result that has any."""
    for label, result in comparison.results.items():
        contracts = result.contracts
        if (traded := contracts[contracts["volume_mw"] > 0]).empty:
            continue
        mw = traded["volume_mw"] / contracts["period"].nunique()
        means = mw.groupby([_named(traded[side], mw) for side in ("seller", "buyer")]).sum()
        table = means[means > _SLIGHT * means.max()].unstack()
        table = table.loc[tuple(table.sum(axis=k).sort_values().index[::-1] for k in (1, 0))]
        figure, axes = new_figure(height=2.2 + 0.16 * len(table))
        cells = axes.pcolormesh(table.to_numpy(), vmin=0, cmap="viridis_r", edgecolors="white")
        for axis, names in ((axes.xaxis, table.columns), (axes.yaxis, table.index)):
            axis.set_ticks(np.arange(len(names)) + 0.5, [short(n, 18) for n in names], fontsize=8)
        axes.tick_params("x", rotation=90)
        axes.set(title=short(label), xlabel="buyer", ylabel="seller")
        axes.invert_yaxis()
        axes.grid(False)
        figure.colorbar(cells, label="mean MW")
        yield "trades", figure
        return


def _named(peers: pd.Series, volumes: pd.Series) -> pd.Series:
    """The largest by name, and the others as one."""
    totals = volumes.groupby(peers).sum()
    named = peers.isin(totals.nlargest(_MOST_PEERS).index)
    return peers.where(named, f"{len(totals) - _MOST_PEERS} others")
