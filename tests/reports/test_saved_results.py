import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from grids import TWO_BUS

import gridclear as gc
from gridclear.studies.study import BUILT_IN

STORED = Path(__file__).parents[1] / "stored"
HOSTILE = {"G1": "<script>alert(1)</script>", "G3": "=SUM(A1)", "windy": "$^<b>$"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    text = (BUILT_IN / "two-bus-wind.toml").read_text()
    for old, new in HOSTILE.items():
        text = text.replace(f'"{old}"', f'"{new}"')
    text += 'regions = 2\n[[constraints]]\nname = "<img src=x>"\nexpr = "p[G2] <= 500"\n'
    (folder / "study.toml").write_text(text.replace("p_max = 200", "p_max = inf"))
    gc.load_study(folder / "study.toml").run().save(folder)
    return folder


def test_a_saved_result_opens_whole_and_repeats(folder):
    stored, loaded = json.loads((folder / "result.json").read_text()), gc.load_result(folder)
    assert loaded.to_dict() == stored and loaded.succeeded
    assert stored["provenance"]["versions"]["gridclear"] == gc.__version__
    again = gc.load_study(folder / "result.json").run()
    assert again.summary.drop(columns=["seconds", "parallel_seconds"]).equals(
        loaded.summary.drop(columns=["seconds", "parallel_seconds"])
    )


def test_json_is_the_same_in_pieces_of_any_size(folder, monkeypatch):
    loaded = gc.load_result(folder)
    monkeypatch.setattr("gridclear.verdicts.json_form._ROWS_AT_ONCE", 2)
    assert loaded.to_json() == json.dumps(loaded.to_dict())


def test_files_of_format_one_still_open(tmp_path):
    old = gc.load_result(STORED / "result-1.json")
    assert old.runs["trading"].details["ledger"]["gamma"].tolist() == pytest.approx([0.8, 1])
    assert old.save(tmp_path).exists()
    assert gc.load_study(STORED / "study-1.toml").run().centralized.objective == pytest.approx(5000)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.json")), ids=lambda path: path.stem)
def test_every_stored_value_of_an_earlier_release_is_read_back(path, tmp_path):
    def holds(now, before):
        if isinstance(before, dict):
            return all(holds(now[key], value) for key, value in before.items())
        if isinstance(before, list):
            return all(holds(*pair) for pair in zip(now, before, strict=True))
        return now == before

    old = gc.load_result(path)
    assert holds(old.to_dict(), json.loads(path.read_text())) and old.save(tmp_path).exists()


def test_files_with_the_later_fields_of_format_one_still_open():
    old = gc.load_result(STORED / "result-1-open-prices.json")
    assert "not unique at bus 1" in old.caveats[0] and old.runs["newton"].objections.empty
    stored = gc.load_result(STORED / "result-1-commitment.json").centralized.objective
    for source in ("study-1-later.toml", "result-1-commitment.json"):
        again = gc.load_study(STORED / source).run()
        assert again.succeeded and again.centralized.objective == pytest.approx(stored)


def test_names_stay_text_in_tables(folder):
    dispatch = pd.read_csv(folder / "dispatch.csv")
    assert set(dispatch["name"]) == {HOSTILE["G1"], "G2", "'=SUM(A1)"}
    assert set(dispatch["method"]) == {"centralized", "trading", "newton", "hedging"}
    assert pd.read_csv(folder / "settlement.csv")["payment"].min() == pytest.approx(
        -12000, rel=1e-4
    )


def test_report_in_a_browser(folder):
    from playwright.sync_api import sync_playwright

    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if chromium is None:
        pytest.skip("needs chromium on PATH, or its path in CHROMIUM")
    trouble, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "report.html").as_uri())
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        text, scripts = page.inner_text("body"), page.locator("script").count()
    assert (trouble, scripts) == ([], 0)
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert len(widths) == 7 and min(widths) > 0
    assert HOSTILE["G1"] in text and "<img src=x>" in text and "Ledger" in text


def test_report_is_drawn_again_as_png(cli, folder, tmp_path):
    assert cli("report --png", folder, "--out", tmp_path).status == 0
    assert (tmp_path / "network.png").read_bytes().startswith(b"\x89PNG")


def test_an_infeasible_result_is_saved_too(cli, tmp_path):
    assert cli("compare pglib_opf_case14_ieee__sad --algorithm newton --out", tmp_path).status == 1
    assert "shortfall" in (tmp_path / "report.html").read_text()
    assert not gc.load_result(tmp_path).succeeded


def test_a_failed_write_leaves_the_old_files(folder, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "result.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(gc.InputError, match="No space left"):
        gc.load_result(folder).save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("text", ["{", "[]", '{"schema": 2}', '{"schema": 1, "runs": [{}]}'])
def test_damaged_results_are_refused(cli, write, text):
    done = cli("report", write("r.json", text))
    assert done.status == 2 and "r.json" in done.err


def test_saving_again_replaces_ours_and_spares_the_users(cli, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("compare two-bus-wind --out case9").status == 0
    assert cli("init case9").status == cli("solve case9.toml --out case9").status == 0
    assert not list(Path("case9").glob("*ledger*")) + list(Path("case9").glob("convergence*"))
    mine = write("prices.csv", "mine")
    assert cli("solve case9 --out .").status == 2 and mine.read_text() == "mine"


def test_the_result_is_saved_though_the_reader_has_gone(tmp_path):
    command = [sys.executable, "-m", "gridclear", "solve", "case9", "--json", "--out", tmp_path]
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, cwd=tmp_path)
    os.close(writer)
    assert b"Traceback" not in done.stderr
    assert gc.load_result(tmp_path).centralized.objective == pytest.approx(5216.026608)  # MATPOWER


@pytest.mark.parametrize("source", ["two.m", "study.toml"])
def test_no_absolute_path_is_saved_and_a_moved_project_repeats(cli, tmp_path, source, monkeypatch):
    monkeypatch.chdir(tmp_path)
    project = tmp_path / "project"
    project.mkdir()
    (project / "two.m").write_text(TWO_BUS)
    (project / "parts.csv").write_text("bus,region\n1,a\n2,b\n")
    (project / "study.toml").write_text(f"case = {json.dumps(str(project / 'two.m'))}")
    given = (project / source, "--regions", project / "parts.csv", "--out", project / "out")
    done = cli("compare --json", *given)
    assert cli("sweep --algorithm newton", project / source, "--out", project / "all").status == 0
    written = [path for name in ("out", "all") for path in (project / name).rglob("*.*")]
    for text in (done.out, *(path.read_text() for path in written)):
        assert tmp_path.name not in text
    moved = project.rename(tmp_path / "moved")
    again = gc.load_study(moved / "out" / "result.json").run()
    assert again.regions == {1: "a", 2: "b"} and again.centralized.objective == pytest.approx(2060)
