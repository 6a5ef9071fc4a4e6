import os
import sys
from pathlib import Path

import pytest
from grids import TWO_BUS

import gridclear as gc
from gridclear.solvers.backends.through_pyomo import find_idaes_ipopt

POUNCE = Path(sys.executable).parent / "pounce"


@pytest.fixture
def idaes_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path / "elsewhere"))
    for name in ("bin", "elsewhere"):
        (tmp_path / name).mkdir()
    return tmp_path


@pytest.mark.parametrize("solver", ["highs", "clarabel", "ipopt", "pyomo:highs"])
def test_every_solver_gives_the_same_prices(solver, write):
    linear = gc.solve(gc.models.dc_opf(gc.load_case("case5")), solver=solver)
    expected = [16.97735882, 26.38445952, 30]  # MATPOWER
    assert linear.prices["price"][:3].tolist() == pytest.approx(expected, abs=1e-5)
    model = gc.models.dc_opf(gc.load_case(write("two.m", TWO_BUS)))
    for result in gc.compare(model, ["newton", "admm"], solver=solver).results.values():
        assert result.prices["price"].tolist() == pytest.approx([16, 34], abs=0.02)


def test_idaes_folder_comes_before_path(idaes_folder):
    assert find_idaes_ipopt() is None
    for folder in ("elsewhere", "bin"):
        (idaes_folder / folder / "ipopt").symlink_to(POUNCE)
        assert find_idaes_ipopt() == str(idaes_folder / folder / "ipopt")


def test_idaes_runs_an_ampl_executable(idaes_folder):
    (idaes_folder / "bin" / "ipopt").symlink_to(POUNCE)
    model = gc.models.ac_opf(gc.load_case("case9"))
    theirs, ours = gc.solve(model, solver="idaes"), gc.solve(model)
    assert theirs.objective == pytest.approx(5296.686206, rel=1e-6)  # MATPOWER
    assert theirs.prices["price"].tolist() == pytest.approx(ours.prices["price"].tolist(), abs=1e-3)


def test_any_executable_on_path_serves_the_regions(monkeypatch, write):
    monkeypatch.setenv("PATH", f"{POUNCE.parent}{os.pathsep}{os.environ['PATH']}")
    model = gc.models.ac_opf(gc.load_case(write("two.m", TWO_BUS)))
    theirs, ours = (
        gc.compare(model, ["admm"], solver=solver, max_rounds=3, reference=False).runs["admm"]
        for solver in ("pyomo:pounce", "ipopt")
    )
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--solver idaes", "idaes get-extensions"),
        ("--solver pyomo:nowhere", "cannot find it; clarabel can"),
        ("--model ac-opf --solver highs", "it is nonlinear; ipopt can"),
        ("--model ac-opf --solver pyomo:highs", "it is nonlinear; ipopt can"),
    ],
)
def test_a_solver_that_cannot_names_one_that_can(cli, idaes_folder, options, cause):
    done = cli(f"solve case9 {options}")
    assert (done.status, done.out) == (2, "") and cause in done.err
