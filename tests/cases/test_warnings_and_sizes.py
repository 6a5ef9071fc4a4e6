"""What a reader left out stays with the result, and sizes are checked before the work."""

import pytest

import gridclear as gc
from gridclear.models import problems

pytestmark = pytest.mark.filterwarnings("ignore::gridclear.InputWarning")
BUS = "buses = [{ name = 1 }]\n"
UNIT = 'generators = [{ name = "g", bus = 1, p_max = 50, cost_linear = 10, capital_cost = 5 }]\n'
LOAD = 'loads = [{ name = "town", bus = 1, p = 20 }]\n'


def test_warnings_are_in_the_json_and_the_report_without_folders(write, cli, tmp_path):
    study = write("study.toml", f'algorithms = ["newton"]\n{BUS}{UNIT}{LOAD}')
    found = cli("compare --json", study).json
    for result in (found["centralized"], *found["runs"]):
        (warning,) = result["warnings"]
        assert "capital_cost counts only with" in warning and str(tmp_path) not in warning
    comparison = gc.load_study(study).run()
    comparison.save(tmp_path / "out")
    assert "capital_cost counts only with" in (tmp_path / "out" / "report.html").read_text()
    assert gc.load_result(tmp_path / "out").centralized.warnings == [warning]


@pytest.mark.parametrize(
    ("text", "note"),
    [(UNIT, "no load"), (LOAD.replace("20", "0"), "no generator"), ("", "no generator")],
)
def test_an_empty_market_is_not_simply_optimal(write, cli, text, note):
    study = write("study.toml", BUS + text)
    assert note in cli("solve --json", study).json["centralized"]["message"]
    assert note in " ".join(cli("solve", study).out.split())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('case = "case300"\nmodel = "peer-to-peer"\nperiods = 1000', "2,000,000 contracts"),
        ('case = "case9"\nfeeders = [{ name = "f", case = "case141", at = [AT] }]', "5,000,000"),
    ],
)
def test_too_large_a_market_is_refused_before_it_is_built(write, cli, monkeypatch, text, cause):
    monkeypatch.setattr(problems, "_compose", lambda *_: pytest.fail("the work began"))
    finished = cli("solve", write("study.toml", text.replace("AT", "5," * 60_000)))
    assert finished.status == 2 and cause in finished.err
