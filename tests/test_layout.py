import ast
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ["cases", "models", "solvers", "decompositions", "verdicts", "studies"]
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
