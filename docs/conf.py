"""Sphinx builds the manual from the pages in this folder: `make docs`."""

import re
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import gridclear

project, release = "gridclear", gridclear.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
napoleon_use_ivar = True
html_theme = "furo"
html_title = f"gridclear {release}"
html_show_copyright = html_copy_source = False
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "undoc-members": True}

_PAGES = "\n".join(page.read_text() for page in Path(__file__).parent.glob("*.md"))
_CODE = " ".join(re.findall(r"```.*?```|`[^`]+`", _PAGES, re.DOTALL))
_NAMED = set(re.findall(r"\w+", _CODE))


def _is_hidden(app: Sphinx, owner: str, name: str, member: object, *_: object) -> bool | None:
    """A member of a class is public only if a page names it. A class has its own entry."""
    if owner == "class" and (name not in _NAMED or name[0] == "_" or isinstance(member, type)):
        return True
    return None


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-skip-member", _is_hidden)
