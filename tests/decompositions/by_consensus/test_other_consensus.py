import pytest

import gridclear as gc


@pytest.mark.parametrize(("algorithm", "published"), [("atc", 28), ("app", 31)])
def test_within_twice_the_published_rounds(algorithm, published):
    model = gc.models.ac_opf(gc.load_case("pglib_opf_case14_ieee"))
    regions = {1: range(1, 6), 2: range(6, 15)}
    history = (
        gc.compare(model, [algorithm], regions=regions, max_rounds=2 * published)
        .runs[algorithm]
        .history
    )
    assert (
        (history["mismatch"] < 0.01) & (abs(history["objective"] / 2178.080443 - 1) < 0.01)
    ).any()


@pytest.mark.parametrize(
    ("name", "regions", "cost"),
    [
        ("case14", 2, 8081.524747),
        ("case30", 3, 576.8923369),
        ("case118", 4, 129660.6941),
    ],  # MATPOWER
)
def test_aladin_is_exact_in_few_rounds(name, regions, cost):
    run = gc.compare(gc.models.ac_opf(gc.load_case(name)), ["aladin"], regions=regions).runs[
        "aladin"
    ]
    assert run.matches and run.rounds <= 30 and run.objective == pytest.approx(cost, rel=1e-6)


def test_app_with_textbook_weights_is_admm():
    # ATC with weights that never grow is ADMM too, so the two must walk the same path.
    model = gc.models.dc_opf(gc.load_case("case9"))
    options = {"app": {"variant": "plain", "coupling": 1, "step": 1}, "atc": {"growth": 1}}
    app, atc = gc.compare(model, ["app", "atc"], options=options, max_rounds=15).runs.values()
    assert app.history["objective"].tolist() == pytest.approx(
        atc.history["objective"].tolist(), rel=1e-6
    )
