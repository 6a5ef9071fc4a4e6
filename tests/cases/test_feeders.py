"""Distribution feeders under a transmission grid."""

import pytest

import gridclear as gc

ONE = """
model = "ac-opf"
buses = [{ name = 1, v_min = 1, v_max = 1 }]
generators = [{ name = "grid", bus = 1, p_max = 99, q_min = -99, q_max = 99, cost_linear = 20 }]

[[feeders]]
name = "town"
case = "case33bw"
at = [1]
substation_x = 1e-7
"""


def test_a_feeder_on_another_base_is_the_same_feeder(write):
    result = gc.solve(gc.load_study(write("s.toml", ONE)).build())
    assert result.objective == pytest.approx(78.35354253, rel=1e-5)  # MATPOWER, for case33bw alone
    (row,) = result.substations.itertuples()
    assert (row.feeder, row.bus) == ("town", 1)
    assert (row.price, row.p_mw) == pytest.approx((20, 78.35354253 / 20), rel=1e-5)


def test_the_built_in_study_is_coordinated_by_each_algorithm():
    comparison = gc.load_study("tso-dso").run()
    assert comparison.succeeded and list(comparison.runs) == ["barrier", "admm", "peers"]
    assert set(comparison.regions.values()) == {"transmission", "town 1", "town 2", "town 3"}
    prices = comparison.centralized.prices.set_index("bus")["price"][[7, 21, 30]].tolist()
    for run in comparison.runs.values():
        assert run.substations["price"].tolist() == pytest.approx(prices, abs=1e-3)
        assert run.details["agents"] == 4


def test_a_feeder_uses_the_studys_profiles(write):
    text = "profiles = { day = [1, 0.5] }" + ONE + 'loads = [{ name = "*", profile = "day" }]'
    result = gc.solve(gc.load_study(write("s.toml", text), model="dc-opf").build())
    assert result.substations["p_mw"].tolist() == pytest.approx([3.715, 3.715 / 2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ONE.replace("at = [1]", "at = [5]"), "feeder 'town': there is no bus 5"),
        (ONE + ONE[ONE.index("[[feeders]]") :], "given twice"),
        (ONE + "buses = [{ name = 9, reference = true }]", "one supply point"),
        (ONE + "substation = 1", "did you mean 'substation_x'"),
    ],
)
def test_bad_feeders_are_named(write, text, cause):
    with pytest.raises(gc.InputError, match=cause):
        gc.load_study(write("s.toml", text)).load_case()
