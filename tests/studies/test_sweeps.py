import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import gridclear as gc
from gridclear.reports.sweep_report import profile

COMMAND = "sweep case9 case14 --algorithm newton --algorithm admm"
COMMAND += " --set admm.variant=default,plain --random-markets --seeds 0-1 --out"


def without_times(folder):
    return pd.read_csv(folder / "sweep.csv").drop(columns=["seconds", "parallel_seconds"])


def test_a_killed_sweep_resumes_to_the_same_table(cli, tmp_path):
    broken, whole = tmp_path / "broken", tmp_path / "whole"
    process = subprocess.Popen([sys.executable, "-m", "gridclear", *COMMAND.split(), broken])
    while process.poll() is None and len(list(broken.glob("rows/*.json"))) < 2:
        time.sleep(0.005)
    process.kill()
    process.wait()
    kept = {path: path.stat().st_mtime_ns for path in broken.glob("rows/*.json")}
    assert 2 <= len(kept) < 12 and not (broken / "sweep.csv").exists()
    assert cli(COMMAND, broken).status == cli(COMMAND, whole).status == 0
    assert without_times(broken).equals(without_times(whole)) and len(without_times(whole)) == 12
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in kept.items())
    assert "admm variant=plain" in (whole / "report.html").read_text()


def test_failures_are_rows(tmp_path):
    table = gc.sweep(["case4gs", "case5", "case9"], ["subgradient"], out=tmp_path)
    assert table["status"].tolist() == ["failed", "refused", "converged"]
    assert "has no cost" in table["message"][0]


def test_an_edited_study_is_run_again(write, tmp_path):
    def cost(load):
        path = write("s.toml", f'case = "case9"\ntotal_load_mw = {load}')
        return gc.sweep([path], ["newton"], out=tmp_path)["objective"][0]

    assert cost(200) < cost(315) == pytest.approx(5216.026608)


@pytest.mark.parametrize(
    "extra",
    [
        "case99",
        "--set admm.varient=plain",
        "--set perods=2",
        "--seeds x",
        "--seeds 5-3",
        "--model dcopf",
        "--set seed=1,2 --seeds 7",
        "--set atc.growth=2",
    ],
)
def test_typos_are_refused_before_any_run(cli, tmp_path, extra):
    done = cli(f"sweep case9 {extra} --algorithm admm --out", tmp_path / "new")
    assert done.status == 2 and not (tmp_path / "new").exists()


def test_profile_by_hand():
    rows = [("a", "x", 10, True), ("a", "y", 30, True), ("b", "x", 5, False), ("b", "y", 8, True)]
    runs = pd.DataFrame(rows, columns=["case", "algorithm", "rounds", "matches"]).assign(
        status="converged"
    )
    assert profile(runs, "rounds").to_numpy().tolist() == [[1, 3], [np.inf, 1]]


def test_an_edited_table_of_regions_is_run_again(write, tmp_path):
    def copies(count):
        path = write("r.csv", "bus,region\n" + "".join(f"{b},{b % count}\n" for b in range(1, 10)))
        return gc.sweep(["case9"], ["admm"], regions=str(path), out=tmp_path)["numbers_sent"][0]

    assert copies(1) < copies(2)


def test_a_sweeps_figures_are_files_and_come_as_pdf(cli, tmp_path):
    cli("sweep case9 --algorithm newton --set max_rounds=2,50 --out", tmp_path)
    first = (tmp_path / "profiles.svg").read_bytes()
    assert cli("report", tmp_path, "--pdf").status == cli("report", tmp_path).status == 0
    assert (tmp_path / "by_max_rounds.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "profiles.svg").read_bytes() == first
    (tmp_path / "sweep.csv").write_text("case,rounds\n")
    assert "not the table of a sweep" in cli("report", tmp_path).err


SHRINK = 1.0


def shrink(message):
    return None if SHRINK else message.value


def test_a_kept_row_is_not_trusted_once_a_constant_has_changed(tmp_path, monkeypatch):
    for value in (1.0, 1.0, 2.0):
        monkeypatch.setitem(globals(), "SHRINK", value)
        monkeypatch.setattr("gridclear.reports.sweep_report.draw_sweep", lambda *_: None)
        gc.sweep(["case9"], ["newton"], tamper=shrink, out=tmp_path)
    assert len(list((tmp_path / "rows").iterdir())) == 2
