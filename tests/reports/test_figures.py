"""Trajectories, and the figures drawn from results."""

import numpy as np
import pytest
from grids import TWO_BUS
from runs import REVEALED, study_for

import gridclear as gc
from gridclear.reports.latex import summary_latex

DAY = {
    "loads": [{"name": "*", "profile": [0.6, 1.0, 0.7]}],
    "storage": [{"name": "battery", "bus": 4, "power": 50, "energy": 80}],
}


@pytest.mark.parametrize("run", REVEALED)
def test_tracking_changes_nothing_and_ends_at_the_result(run):
    (plain,), (tracked,) = (
        study_for(run, reference=False, track=track).run().runs.values()
        for track in (None, "prices,dispatch")
    )
    assert tracked.history["objective"].equals(plain.history["objective"])
    assert tracked.numbers_sent == plain.numbers_sent and plain.trajectory.empty
    assert set(tracked.trajectory["round"]) == set(tracked.history["round"])
    rounds = tracked.trajectory["round"]
    last = tracked.trajectory[rounds == rounds.max()].groupby("quantity")["value"]
    assert last.get_group("price").tolist() == pytest.approx(tracked.prices["price"].tolist())
    assert sorted(last.get_group("dispatch")) == pytest.approx(sorted(tracked.dispatch["p_mw"]))


def test_a_long_run_is_thinned_and_each_round_is_its_own(write):
    model = gc.models.dc_opf(gc.load_case(write("two.m", TWO_BUS)))
    run = gc.compare(
        model,
        ["subgradient"],
        track=["prices", "dispatch"],
        max_rounds=3000,
        options={"subgradient": {"step": 0.02}},
    ).runs["subgradient"]
    wide = run.trajectory.pivot(index="round", columns=["quantity", "name"], values="value")
    assert run.rounds == wide.index[-1] == 3000 and 200 < len(wide) < 700
    # At the price λ, unit 1 makes (λ − 10) / 0.1.
    assert wide["dispatch", 1].tolist() == pytest.approx(
        np.clip(10 * wide["price", 1] - 100, 0, 200).tolist()
    )


@pytest.fixture(scope="module")
def day():
    return gc.load_study("case5", track="prices,dispatch", **DAY).run()


def test_a_day_has_every_figure_and_saves_them_for_a_paper(day, cli, tmp_path):
    day.save(tmp_path)
    assert cli("report --pdf", tmp_path).status == 0
    figures = {
        path.stem for path in tmp_path.glob("*.pdf") if path.read_bytes().startswith(b"%PDF")
    }
    assert figures == {
        *("convergence_by_round", "convergence_by_time", "prices_by_round", "dispatch_by_round"),
        *("prices_over_time", "dispatch_over_time", "storage_over_time", "traffic"),
        *("prices", "network", "price_parts", "surplus"),
    }
    assert (tmp_path / "trajectory.csv").exists() and "newton" in (
        tmp_path / "summary.tex"
    ).read_text()
    assert (
        gc.load_result(tmp_path)
        .runs["admm"]
        .trajectory["value"]
        .equals(day.runs["admm"].trajectory["value"])
    )


def test_the_figures_show_the_results_numbers(day):
    figures, central = day.figures(), day.centralized
    (level,) = figures["storage_over_time"].axes[0].lines
    assert level.get_ydata().tolist() == pytest.approx(
        (central.storage["stored_mwh"] / 0.8).tolist()
    )
    gaps = figures["convergence_by_round"].axes[0].lines[1].get_ydata()
    assert gaps[-1] == pytest.approx(day.runs["admm"].turnover_gap, abs=1e-4) and gaps[0] > 0.01


def test_a_figure_with_nothing_to_show_is_left_out():
    uncongested = gc.load_study("case9", algorithms=[]).run()
    assert list(uncongested.figures()) == ["surplus"]


def test_a_notebook_shows_a_comparison_and_its_figures(day):
    figures = day.figures()
    assert day._repr_html_().count("<img") == figures._repr_html_().count("<img") == len(figures)
    assert "Who gains" in day._repr_html_() and figures["prices"]._repr_png_().startswith(
        b"\x89PNG"
    )


def test_names_stay_text_in_latex():
    model = gc.models.dc_opf(gc.load_case("case9"))
    text = summary_latex(gc.compare(model, {r"[a]_\input{x} & 5%": "newton"}))
    assert r"{[a]\_\textbackslash{}input\{x\} \& 5\%} & converged & yes & 5,216.0266 &" in text


def test_both_tracks_prices_and_dispatch():
    model = gc.models.dc_opf(gc.load_case("case5"))
    both, each = (
        gc.compare(model, ["newton"], track=track).runs["newton"].trajectory
        for track in ("both", ["prices", "dispatch"])
    )
    assert both.equals(each) and both["quantity"].nunique() == 2
