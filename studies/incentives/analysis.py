"""The table of incentives: one row for each company."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from math import inf, nan
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pydantic import Field

from ...decompositions.hosts.on_dask import dask_client, results_of
from ...errors import InputError, some, unknown, warn
from ...models.market import OPERATOR, market_of
from ...settings import Number, Settings, Whole
from .best_reply import Reply, best_replies
from .lying import Lie, Lying
from .truthful import SHED, Company, Truthful, with_shedding

COLUMNS = [
    "company",
    "lmp",
    "pay_as_bid",
    "vcg",
    "profit",
    "gain",
    "welfare_loss",
    "pivotal",
    "proved",
    "offers",
]
RULES = COLUMNS[1:4]
_NOTHING = 1e-8  # share of the turnover
Watch = Callable[[str, int, int], None]


class _Given(Settings):
    price_cap: Number | None = Field(gt=0)
    margin: Number = Field(gt=0)
    time_limit: Number | None = Field(gt=0)
    workers: Whole | None = Field(ge=1, le=256)


def incentives(
    model: pyo.ConcreteModel,
    price_cap: float | None = None,
    *,
    companies: Iterable[str] | None = None,
    best_replies: bool = True,
    margin: float = 0.01,
    time_limit: float | None = 20.0,
    workers: int | None = None,
    watch: Watch | None = None,
) -> pd.DataFrame:
    """What each company is paid under LMP, pay-as-bid and VCG, and what it could gain by lying.

    Ctrl-C ends the search for best replies, and returns what it has so far.

    Args:
        model: A convex market on a linear network. Any conduct is left aside.
        price_cap: The $/MWh at which inelastic load may be shed, which bounds the gain.
        companies: By default, all that decide anything.
        best_replies: False leaves out `gain`, which takes most of the time.
        margin: The $/MWh by which an offer undercuts a rival, to break a tie.
        time_limit: Seconds for each company's best reply.
        workers: Processes on this machine.
        watch: A function that is given the stage, the companies done and their number.

    Returns:
        A frame, whose `attrs` hold the operator's `budget` under each rule, and the `hhi`.
    """
    given = _Given.parse(
        {"price_cap": price_cap, "margin": margin, "time_limit": time_limit, "workers": workers}
    )
    if market_of(model) is None:
        raise InputError("incentives need a market that gridclear built")
    if given.price_cap is not None:
        model = with_shedding(model, given.price_cap)
    watch = watch or (lambda *_: None)
    with model.market.conduct.lifted():
        truthful = Truthful(model)
        everyone = {name: truthful.company(name) for name in truthful.names}
        chosen = _chosen(everyone, companies)
        frame = _payments(truthful, chosen, watch)
        lies = dict.fromkeys(frame["company"], Lie())
        with suppress(KeyboardInterrupt):
            for done, (name, lie) in enumerate(
                _lies(truthful, chosen, frame, given) if best_replies else (), 1
            ):
                lies[name] = lie
                watch("best replies", done, len(chosen))
    frame = frame.join(pd.DataFrame(lies.values(), columns=list(Lie._fields)))[COLUMNS]
    books = truthful.result.settlement
    kept = float(books["payment"][books["company"] == OPERATOR].sum())
    extra = frame[RULES].sub(frame["lmp"], axis=0).sum(skipna=False)
    whole = len(chosen) == len(everyone)
    sold = books[books["company"].isin(everyone)].query("energy_mwh > 0").groupby("company")
    frame.attrs = {
        "case": model.name,
        "price_cap": given.price_cap,
        "budget": {
            rule: kept - float(extra[rule]) if whole or rule == "lmp" else nan for rule in RULES
        },
        "hhi": _hhi([each.capacity for each in everyone.values()]),
        "hhi_of_output": _hhi(sold["energy_mwh"].sum()),
        "shed_mwh": float(books["energy_mwh"][books["company"] == SHED].sum()),
    }
    return frame


def _chosen(everyone: dict[str, Company], names: Iterable[str] | None) -> list[Company]:
    if names is None:
        return list(everyone.values())
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    for name in names:
        if name not in everyone:
            raise InputError(f"companies: {unknown('company', name, everyone)}")
    return [everyone[name] for name in names]


def _payments(truthful: Truthful, chosen: list[Company], watch: Watch) -> pd.DataFrame:
    """An inelastic load makes no bid, so under pay-as-bid it still pays the LMP."""
    books, rows = truthful.result.settlement, []
    totals = books.groupby("company")[["payment", "cost"]].sum()
    bids = (books["kind"] != "load") | books["name"].isin(truthful.result.dispatch["name"])
    bills = books["payment"].where(~bids, 0.0).groupby(books["company"]).sum()
    for company in chosen:
        (paid, cost), (vcg, pivotal) = totals.loc[company.name], truthful.without(company)
        rows.append((company.name, paid, cost + bills[company.name], vcg, paid - cost, pivotal))
        watch("VCG", len(rows), len(chosen))
    if failed := [row[0] for row in rows if row[-1] is None]:
        warn(f"the solver failed on the market without {some(failed)}")
    return pd.DataFrame(rows, columns=[*COLUMNS[:5], "pivotal"])


def _lies(
    truthful: Truthful, chosen: list[Company], payments: pd.DataFrame, given: _Given
) -> Iterator[tuple[str, Lie]]:
    """No report earns more under LMP than the truth does under VCG, which settles many at once."""
    if truthful.program.terms:
        warn("best replies need linear or quadratic costs, so they are left out")
        return
    open_, left_out = list[Company](), defaultdict(list)
    for company, room in zip(chosen, payments["vcg"] - payments["lmp"], strict=True):
        if cause := truthful.obstacle(company):
            left_out[cause].append(company.name)
        elif room <= _NOTHING * truthful.result.turnover:
            yield company.name, Lie(0.0, 0.0, True)
        else:
            open_.append(company)
    for cause, names in left_out.items():
        warn(f"no best reply for {some(names)}, since {cause}")
    if open_:
        lying = Lying(truthful, given.margin, (given.time_limit or inf) / 2)
        jobs = (partial(best_replies, lying.tasks(each), given.time_limit) for each in open_)
        for place, replies in _finished(jobs, given.workers):
            yield open_[place].name, lying.lie(open_[place], replies)


def _finished(
    jobs: Iterator[Callable[[], list[Reply]]], workers: int | None
) -> Iterator[tuple[int, list[Reply]]]:
    if not workers:
        yield from enumerate(job() for job in jobs)
        return
    with dask_client(workers, None) as client:
        waiting = ((client.submit(_call, job, pure=False), k) for k, job in enumerate(jobs))
        pending = dict(islice(waiting, 2 * workers))
        while pending:
            for future in results_of(client, list(pending), every=False):
                yield pending.pop(future), future.result()
                pending |= islice(waiting, 1)


def _call(job: Callable[[], Any]) -> Any:
    return job()


def _hhi(sizes: Any) -> float:
    """The Herfindahl-Hirschman index: the sum of the squared shares, in percent."""
    sizes = np.asarray(sizes, dtype=float)
    return float(np.square(100 * sizes / sizes.sum()).sum()) if 0 < sizes.sum() < inf else nan
