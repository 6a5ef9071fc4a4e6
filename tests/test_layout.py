import ast
import tomllib
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

from gridclear.moved import MOVED

ROOT = Path(__file__).parent.parent
LAYERS = ["cases", "models", "solvers", "decompositions", "verdicts", "reports", "studies", "cli"]
FORBIDDEN = {"cases": {"pyomo"}, "solvers": {"cases", "models"}}


def test_package_list_is_complete():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {file.parent for layer in LAYERS for file in (ROOT / layer).rglob("*.py")}
    found = {".".join(("gridclear", *folder.relative_to(ROOT).parts)) for folder in folders}
    assert set(listed) == found | {"gridclear"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    banned = {"gridclear", *LAYERS[LAYERS.index(layer) + 1 :], *FORBIDDEN.get(layer, ())}
    for file in (ROOT / layer).rglob("*.py"):
        depth = len(file.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(file.read_text())):
            names = []
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
                names = [node.module or ""]
            assert not {name.split(".")[0] for name in names} & banned, file


def imported_by(file):
    """The package's files that this one imports, at its top, late, or for type checking."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                places = (source / f"{alias.name}.py", source / alias.name / "__init__.py")
                places += (source.with_suffix(".py"), source / "__init__.py")
                yield next(place for place in places if place.is_file())


def test_no_circle():
    files = [
        *ROOT.glob("*.py"),
        *(file for layer in LAYERS for file in (ROOT / layer).rglob("*.py")),
    ]
    order = TopologicalSorter({file: set(imported_by(file)) for file in files}).static_order()
    assert set(order) == set(files)


@pytest.mark.parametrize("old", MOVED)
def test_moved_modules_import_under_their_old_names(old):
    before, now = (import_module(f"gridclear.{name}") for name in (old, MOVED[old]))
    name = [name for name in vars(now) if not name.startswith("_")][-1]
    assert getattr(before, name) is getattr(now, name)


def folders():
    tops = [ROOT / name for name in (*LAYERS, "tests")]
    return sorted({file.parent for top in tops for file in top.rglob("*.py")})


@pytest.mark.parametrize("folder", folders(), ids=lambda path: str(path.relative_to(ROOT)))
def test_a_folder_is_small_and_its_members_form_no_circle(folder):
    """A folder inside it counts as one member."""
    assert len(set(folder.glob("*.py")) - {folder / "__init__.py"}) <= 15
    needs = defaultdict(set)
    for file in set(folder.rglob("*.py")) - {folder / "__init__.py"}:
        own = file.relative_to(folder).parts[0]
        inside = (each for each in imported_by(file) if each.is_relative_to(folder))
        needs[own] |= {each.relative_to(folder).parts[0] for each in inside} - {own}
    TopologicalSorter(needs).prepare()


def test_the_figures_keep_their_public_names():
    figures = import_module("gridclear.reports.figures")
    released = ["COLOURS", "draw_figures", "log_axis", "new_figure", "rendered", "styled"]
    assert all(hasattr(figures, name) for name in released)
