"""The HTML report of one comparison."""

import json
from collections.abc import Iterator, Mapping
from math import isfinite

import pandas as pd

from ..models.tables import SCHEMAS
from ..verdicts.records import Findings, Result, Run
from ..verdicts.summary import FORMS
from .cells import cell
from .gains import gains_in_words
from .page import Markup, image, page, table, tag

FIGURES = {
    "convergence_by_round": (
        "Convergence by round",
        "The cost as the agents would have it in each round, feasible or not.",
    ),
    "windows": ("Window by window", "The loss is against the optimum from the run's own state."),
    "convergence_by_time": ("Convergence by time", "The clock includes compiling."),
    "prices_by_round": ("Prices by round", "A few, from the lowest to the highest."),
    "dispatch_by_round": ("Dispatch by round", "A few, from the lowest to the highest."),
    "prices_over_time": ("Prices over the periods", "The mean over buses, and their range."),
    "dispatch_over_time": (
        "Dispatch over the periods",
        "What is consumed or stored hangs below zero.",
    ),
    "storage_over_time": ("Stored energy", "At the end of each period."),
    "trades": ("Who trades with whom", "Each contract's volume, as the mean over the periods."),
    "traffic": ("Who talks to whom", "Numbers sent over all rounds."),
    "prices": ("Prices against the reference", "The rise in cost per extra MWh of load."),
    "network": (
        "The network",
        "Colours are prices and shapes are regions or zones. The layout is schematic.",
    ),
    "domain": ("The flow-based domain", "The net positions that the critical branches allow."),
    "pricing_rules": ("Prices by rule", "For energy on one schedule, as the mean over buses."),
    "commitment": ("Who is on", "Units that switch, the longest running first."),
    "price_parts": (
        "What the prices are made of",
        "Measured from the energy part, the price at the reference bus.",
    ),
    "gains": (
        "Against the first best",
        "Each company's surplus, less that in the truthful nodal market.",
    ),
    "surplus": ("Who gains", "Payments received less costs, or utility less payments, by company."),
}
_MONEY = ",.2f"


def report_html(comparison: Findings, figures: Mapping[str, bytes]) -> str:
    return page(f"{comparison.case}: {comparison.model}", _sections(comparison, figures))


def summary_html(comparison: Findings, figures: Mapping[str, bytes]) -> str:
    """For a notebook, which brings its own style."""
    pictures = (image(svg, FIGURES[name][0]) for name, svg in figures.items())
    title = tag("h3", f"{comparison.case}: {comparison.model}")
    return tag("div", title, *_at_a_glance(comparison), *pictures)


def _at_a_glance(comparison: Findings) -> Iterator[Markup]:
    for label, result in comparison.results.items():
        css = "verdict good" if result.succeeded else "verdict bad"
        yield tag("p", tag("b", label), " ", _verdict(result), css=css)
    if settled := next((r for r in comparison.results.values() if len(r.settlement)), None):
        # With integers, each rule's prices share out the gains in another way.
        fixed = settled is comparison.centralized and not settled.commitment.empty
        rule = " at the prices with commitments fixed" if fixed else ""
        title = tag("b", f"Who gains{rule}, in $. ")
        yield tag("p", title, gains_in_words(settled), css="verdict plain")
    for warning in comparison.warnings:
        yield tag("p", tag("b", "Warning: "), warning)
    for caveat in comparison.caveats:
        yield tag("p", caveat)
    yield tag("h2", "Side by side")
    yield table(comparison.summary[list(FORMS)].reset_index(), FORMS)


def _sections(comparison: Findings, figures: Mapping[str, bytes]) -> Iterator[Markup]:
    study = comparison.provenance.get("study", {})
    yield tag(
        "p", study.get("description", "Decentralized mechanisms against the centralized optimum")
    )
    yield from _at_a_glance(comparison)
    for label, run in comparison.runs.items():
        if len(run.objections):
            yield tag("h2", f"Objections to {label}")
            yield tag("p", "The worst first. Severity is the error over what the verdict allows.")
            yield table(run.objections, {"got": ".6g", "wanted": ".6g", "severity": ".3g"})
    for name, svg in figures.items():
        title, note = FIGURES[name]
        yield from (tag("h2", title), tag("p", note), image(svg, title))

    limits = {label: r.constraints for label, r in comparison.results.items() if len(r.constraints)}
    if limits:
        yield tag("h2", "Your constraints")
        yield tag("p", "The shadow price is the cost saved per unit of relaxation.")
        yield table(pd.concat(limits, names=["method"]).reset_index("method"))
    for name, schema in SCHEMAS.items():
        frames = (getattr(result, name) for result in comparison.results.values())
        if schema.title and (frame := next(filter(len, frames), None)) is not None:
            yield from (tag("h2", schema.title), tag("p", schema.note))
            yield table(schema.in_order(frame).round(4))
    if priced := comparison.priced_schedule:
        yield from _pricing_rules(priced, comparison.results[priced])
    for label, run in comparison.runs.items():
        yield from _findings(label, run)
    yield tag("h2", "To repeat this")
    provenance = json.dumps(comparison.provenance, indent=2, default=repr, ensure_ascii=False)
    yield tag("details", tag("summary", "Versions, seed and options"), tag("pre", provenance))


def _verdict(result: Result) -> str:
    if len(result.windows) and isfinite(result.welfare_loss):
        cost = f"costs {result.true_cost:,.2f}, which is {result.welfare_loss:z,.2f}"
        matches = ", matching in each" if getattr(result, "matches", None) else ""
        return f"{cost} above perfect foresight ({result.message}{matches})."
    if not isinstance(result, Run):
        if result.cleared and not isfinite(result.true_cost) and len(result.zones):
            return (
                f"clears the market at {result.objective:,.2f}, with overloads: {result.message}."
            )
        if result.succeeded and len(result.surpluses):
            cost = f"It truly costs {result.true_cost:,.2f}, which is {result.welfare_loss:z,.2f}"
            return f"clears the market at {result.objective:,.2f}. {cost} above the first best."
        if result.succeeded:
            return f"found the optimum, {result.objective:,.2f}, in {result.seconds:.3g} s."
        return f"found no optimum: {result.message}."
    effort = f"{result.rounds:,} rounds, {result.numbers_sent:,} numbers and {result.seconds:.3g} s"
    if not result.rounds and result.status == "converged":  # it was found elsewhere
        return f"{'is' if result.matches else 'is not shown to be'} the optimum: {result.message}."
    if result.succeeded and result.in_equilibrium is False:
        found = "a schedule"
        if result.matches and result.objective_gap > 1e-9:
            found += f" {100 * result.objective_gap:.2g}% off the reference's, within the tolerance"
        elif result.matches:
            found += " as good as the reference's"
        return f"finds {found}, in {effort}. It converged {result.message}."
    if result.matches and not result.succeeded:
        return f"comes near the optimum: {result.message}. It used {effort}."
    if result.matches:
        notes = "".join(f" Note that {note}." for note in result.notes)
        return f"reaches the centralized optimum, in {effort}.{notes}"
    if result.succeeded and isfinite(result.objective_gap):
        return f"converged in {effort}, and the reference cannot tell: {result.message}."
    if result.succeeded:
        return f"converged in {effort}. There is no reference to judge it by."
    return f"does not reach the optimum: {result.message}. It used {effort}."


def _pricing_rules(label: str, result: Result) -> Iterator[Markup]:
    yield tag("h2", "Who must be paid to comply")
    yield tag(
        "p",
        f"All rules price the schedule of {label}. A make-whole payment covers a loss. "
        "Lost opportunity is the profit forgone by keeping to the schedule. Its total is uplift.",
    )
    yield table(result.pricing_rules, dict.fromkeys(result.pricing_rules.columns, _MONEY))
    owed = result.uplifts.pivot(
        index="participant", columns="rule", values=["make_whole", "lost_opportunity"]
    )
    owed.columns = pd.Index([f"{amount}, {rule}" for amount, rule in owed.columns.to_flat_index()])
    totals = owed.round(2).sum(axis=1).sort_values(ascending=False)
    if totals.any():
        owed = owed.loc[totals.index[totals > 0]]
        yield table(owed.reset_index(), dict.fromkeys(owed.columns, _MONEY))
    yield tag("details", tag("summary", "Prices by rule"), table(result.rule_prices.round(4)))


def _findings(label: str, run: Run) -> Iterator[Markup]:
    frames = {k: v for k, v in run.details.items() if isinstance(v, pd.DataFrame) and len(v)}
    if not frames:
        return
    yield tag("h2", f"From {label}")
    facts = [
        f"{k.replace('_', ' ')}: {cell(v, '.6g')}"
        for k, v in run.details.items()
        if isinstance(v, str | int | float)
    ]
    yield tag("p", "; ".join(facts))
    for index, (name, frame) in enumerate(frames.items()):
        title, shown = name.replace("_", " ").capitalize(), table(frame.round(4))
        block, heading = ("div", "b") if index == 0 else ("details", "summary")
        yield tag(block, tag(heading, title), shown)
