"""The pieces of a self-contained HTML page. Whatever is not Markup is escaped."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape

import pandas as pd

from .cells import cell

_MOST_ROWS = 60
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff;
       max-width: 72rem; margin: 2.5rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.7rem; margin: 0; }
h2 { font-size: 1.15rem; margin: 2.4rem 0 0.2rem; }
p { color: #52606d; margin: 0.2rem 0 0.8rem; }
img { width: 100%; }
.verdict { color: inherit; margin: 0.5rem 0; padding: 0.6rem 0.9rem; border-left: 4px solid; }
.good { border-color: #009e73; background: #effaf5; }
.plain { border-color: #7b8794; background: #f5f7fa; }
.bad { border-color: #c81e1e; background: #fdf2f2; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-size: 0.78rem; overflow-wrap: normal;
        font-variant-numeric: tabular-nums; }
th, td { padding: 0.3rem 0.4rem; border-bottom: 1px solid #e4e7eb; text-align: left; }
th { border-bottom-color: #7b8794; }
.number { text-align: right; }
td.number { white-space: nowrap; }
pre { background: #f5f7fa; padding: 0.8rem; white-space: pre-wrap; font-size: 0.8rem; }
summary { cursor: pointer; margin: 0.4rem 0; }
"""


class Markup(str):
    __slots__ = ()


def tag(name: str, /, *children: object, css: str = "") -> Markup:
    inner = "".join(c if isinstance(c, Markup) else escape(str(c)) for c in children)
    return Markup(f'<{name} class="{css}">{inner}</{name}>' if css else f"<{name}>{inner}</{name}>")


def image(svg: bytes, description: str) -> Markup:
    """As an image, an SVG can run nothing and fetch nothing."""
    source = f"data:image/svg+xml;base64,{b64encode(svg).decode()}"
    return Markup(f'<img alt="{escape(description)}" src="{source}">')


def table(frame: pd.DataFrame, forms: dict[str, str] | None = None) -> Markup:
    """`forms` are format specifications by column. Empty columns and surplus rows are left out."""
    shown = frame.dropna(axis=1, how="all").head(_MOST_ROWS) if len(frame) else frame
    css = {name: "number" if shown[name].dtype.kind in "iuf" else "" for name in shown}
    head = tag("tr", *(tag("th", str(name).replace("_", " "), css=css[name]) for name in shown))
    rows = [
        tag(
            "tr",
            *(
                tag(
                    "td",
                    cell(
                        value, (forms or {}).get(name, ",.6g" if isinstance(value, float) else "")
                    ),
                    css=css[name],
                )
                for name, value in row.items()
            ),
        )
        for row in shown.to_dict("records")
    ]
    more = [tag("p", f"The first {_MOST_ROWS} of {len(frame):,} rows.")] * (len(frame) > _MOST_ROWS)
    return tag("div", tag("table", head, *rows), *more, css="scroll")


def page(title: str, body: Iterable[Markup]) -> str:
    head = Markup(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f'<link rel="icon" href="data:,"><style>{_STYLE}</style>'
    )
    whole = tag("head", head, tag("title", title)) + tag("body", tag("h1", title), *body)
    return f'<!doctype html>\n<html lang="en">{whole}</html>\n'
