"""Who gains in a market."""

import pandas as pd

from ..verdicts.records import Result


def surplus_by_company(result: Result) -> pd.Series:
    """A company that only has inelastic loads has a bill and no surplus to speak of."""
    books = result.settlement
    chooses = (books["kind"] != "load") | books["name"].isin(result.dispatch["name"])
    choosing = books["company"][chooses & (books["kind"] != "contracts")]
    return books[books["company"].isin(choosing)].groupby("company", sort=False)["surplus"].sum()


def gains_in_words(result: Result) -> str:
    books = result.settlement.groupby("kind", sort=False)[["payment", "surplus"]].sum()
    facts = [f"Loads pay {-books['payment']['load']:,.2f}"] if "load" in books.index else []
    for kind, gains, loses in (
        ("generator", "generators gain", "generators lose"),
        ("storage", "storage gains", "storage loses"),
        ("device", "devices gain", "devices pay"),
        ("operator", "the operator keeps", "the operator pays"),
    ):
        if kind in books.index:
            surplus = round(books["surplus"][kind], 2)
            facts.append(f"{loses if surplus < 0 else gains} {abs(surplus):,.2f}")
    companies = surplus_by_company(result).drop("operator", errors="ignore")
    most = ""
    if len(companies) > 1 and round(companies.max(), 2) > 0:
        most = f" Of the participants, {companies.idxmax()} gains most: {companies.max():,.2f}."
    text = "; ".join(facts)
    return f"{text[:1].upper()}{text[1:]}.{most}"
