import re
from functools import cache
from html import escape

import pandas as pd
import pytest

import gridclear as gc
from gridclear.reports.reproduction import Chart, Claim, Reproduction, Section, save
from gridclear.studies.papers import catalogue, printed
from gridclear.studies.papers.bench import Bench

pytestmark = pytest.mark.xdist_group("reproduce")  # so that each paper is rerun once


@cache
def small(paper):
    return catalogue.reproduce(paper, "small")


def holds(found, words):
    (claim,) = [claim for claim in found.claims if words in claim.statement]
    return {"yes": True, "no": False, "needs --full": None}[claim.answer]


@pytest.mark.parametrize("paper", catalogue.PAPERS)
def test_each_runs_and_is_written_whole(paper, tmp_path):
    found = small(paper)
    page = save(found, tmp_path).read_text()
    assert all(run.startswith("feeder141") for run in found.missed)  # cut short at this size
    assert {"default", "paper variant"} <= set(found.tables["runs"]["run"])
    charts = [chart.name for chart in found.each(Chart)]
    files = [f"{name}.csv" for name in found.tables]
    files += [f"{name}.{form}" for name in charts for form in ("svg", "pdf")]
    expected = sorted(["report.html", *(f"{paper}-{name}" for name in files)])
    assert sorted(path.name for path in tmp_path.iterdir()) == expected
    assert page.count("<img") == len(charts) > 0 and 'src="http' not in page
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page))
    for claim in found.claims:
        assert claim.holds or (claim.why and escape(claim.why) in page), claim.statement


def test_trading_gives_table_three_and_its_prices():
    found = small("trading")
    last = found.tables["tables_1_to_3"].query("table == 'III' and source != 'printed'")
    assert last[["G1", "G2", "G3"]].values.tolist() == [[20, 100, 30]] * 2 + [[20, 50, 80]] * 2
    prices = found.tables["prices"].set_index(["scenario", "bus"]).loc[["windy", "breezy"]]
    assert prices["balance_dual"].tolist() == pytest.approx([18, 48, 32, 32])
    assert prices["paper variant"].tolist() == pytest.approx([30, 80, 80, 80])
    assert holds(found, "expected cost is 5000") and holds(found, "γ = 0.8")
    assert [claim.statement for claim in found.claims if not claim.holds] == [
        "The line then binds in both scenarios"
    ]


def test_bidding_gives_the_bounds_but_not_the_printed_optimum():
    found = small("bidding")
    bound, radius = found.tables["bounds"]["ours"]
    assert (round(bound, 4), round(radius, 3)) == (0.0104, 4.205)
    assert found.tables["equilibrium"]["our x*"].tolist() == [5, 0, 9, 0, 0, 0, 0, 4, 0, 2]
    differing = [claim for claim in found.claims if not claim.holds]
    assert len(differing) == 2
    assert "sums to 41" in differing[0].why and "only 6 of 10" in differing[1].why


def test_cast_gives_the_prices_but_not_the_costs():
    found = small("cast")
    for scenario, prices, cost in ((1, [30.39, 30.95, 31.36], 102.96), (2, [20] * 3, 80.52)):
        ours = found.tables[f"table_1_scenario_{scenario}"].query("source == 'default'")
        assert ours["price"].tolist() == pytest.approx(prices, abs=0.01)
        costs = found.tables[f"table_2_scenario_{scenario}"].set_index("source")["cost"]
        assert costs["default"] == pytest.approx(cost, abs=0.005)
        assert holds(found, f"Scenario {scenario}: the dispatch") is False
    assert holds(found, "Scenario 1: prices") and holds(found, "Scenario 1: the parts")
    assert holds(found, "Scenario 1: CAST reaches")
    assert holds(found, "Scenario 3: CAST reaches") is None  # cut short at this size


def test_newton_has_the_printed_sizes_and_congested_markets():
    found = small("newton")
    assert holds(found, "numbers of companies") and holds(found, "clears every market")
    assert found.tables["tightened"]["binding limits"].min() > 0


def test_pricing_overhears_the_same_process():
    found = small("pricing")
    plain = gc.load_study("ieee14-transcos").run().runs["pricing"]
    assert found.tables["runs"].set_index("run")["rounds"]["default"] == plain.rounds
    assert found.tables["setting"].eval("printed == ours").all()
    assert holds(found, "agree on the angles") and holds(found, "globally optimal")
    assert holds(found, "goes to zero") is None  # cut short at this size


def test_agreement_is_computed(monkeypatch):
    monkeypatch.setitem(printed.TRADES["II"], "breezy", (40, 40, 41, -120))
    found = catalogue.reproduce("trading")
    assert holds(found, "Table I,") and not holds(found, "Table II,")


def test_a_default_run_that_misses_is_named(tmp_path):
    bench = Bench("small", lambda text: None)
    bench.model(
        "grid", gc.models.dc_opf(gc.load_case("case9")), {"default": ("admm", {})}, max_rounds=3
    )
    assert len(bench.missed) == 1
    claims = Section("s", [Claim("<b>said", False, "seen", "because")])
    found = Reproduction(
        paper="p", title="t", introduction=[], sections=[claims], missed=bench.missed
    )
    page = save(found, tmp_path).read_text()
    assert "did not match the centralized optimum: grid" in page and "<b>said" not in page


def test_ctrl_c_gives_no_half_reproduction():
    def interrupt(text):
        if "round" in text:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        catalogue.reproduce("trading", watch=interrupt)


def test_command(cli, tmp_path):
    done = cli("reproduce trading --full --out", tmp_path)
    assert done.status == 0 and "6 of the paper's 7 findings" in done.out
    assert pd.read_csv(tmp_path / "trading-findings.csv")["reproduces"].eq("yes").sum() == 6


def test_bad_input_is_refused_before_any_work(cli, write, tmp_path):
    done = cli("reproduce nwton --out", tmp_path / "new")
    assert done.status == 2 and "newton" in done.err and not (tmp_path / "new").exists()
    assert cli("reproduce cast --out", write("file", "")).status == 2
    write("result.json", "{}")
    done = cli("reproduce cast --out", tmp_path)
    assert done.status == 2 and "result.json" in done.err
