"""Every example, and every block of Python, TOML or commands in the docs, runs."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import gridclear as gc

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, cli, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text()
    for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, code in BLOCK.findall(text):
        if language == "python":
            runpy.run_path(str(write("block.py", code)), run_name="__main__")
        elif language == "toml":
            assert gc.load_study(write("block.toml", code)).run().succeeded, code
        for line in re.findall(r"^gridclear (.*)", code.replace("\\\n", ""), re.MULTILINE):
            done = cli(*shlex.split(line, comments=True))
            assert done.status == 0, (line, done.err)


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.*")), ids=lambda p: p.name)
def test_example(path):
    if path.suffix == ".py":
        assert runpy.run_path(str(path))["result"].succeeded
        assert len(path.read_text().splitlines()) < 60
    else:
        comparison = gc.load_study(path).run()
        assert comparison.succeeded and list(comparison.runs) == ["newton", "admm"]
        assert comparison.centralized.constraints["shadow_price"].max() > 0.01


@pytest.mark.parametrize("package", [gc, gc.cases, gc.decompositions, gc.models, gc.solvers])
def test_every_public_name_has_a_docstring_of_its_own(package):
    for name in package.__all__:
        text = getattr(package, name).__doc__
        # A dataclass or a named tuple makes one up from its fields.
        assert text and not text.startswith(f"{name}("), name
