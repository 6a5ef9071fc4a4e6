"""The summary as a LaTeX table. Names stay text."""

import re

from ..verdicts.records import Findings
from ..verdicts.summary import FORMS
from .cells import cell

_COLUMNS = {
    "status": "Status",
    "matches": "Matches",
    "objective": "Objective",
    "turnover_gap": "Gap",
    "price_error": "Price error",
    "rounds": "Rounds",
    "numbers_sent": "Numbers sent",
    "seconds": "Seconds",
}
_SPELT = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
}


def summary_latex(comparison: Findings) -> str:
    """For the package booktabs."""
    rows = [
        [
            "{" + _text(label) + "}",  # in braces, or a bracket would belong to the line break
            *(_value(getattr(result, name, None), FORMS[name]) for name in _COLUMNS),
        ]
        for label, result in comparison.results.items()
    ]
    head, *body = (" & ".join(row) + r" \\" for row in (["Method", *_COLUMNS.values()], *rows))
    columns = "lll" + "r" * (len(_COLUMNS) - 2)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _text(text: str) -> str:
    def escaped(found: re.Match[str]) -> str:
        return rf"\{_SPELT[found[0]]}{{}}" if found[0] in _SPELT else rf"\{found[0]}"

    return re.sub(r"[\\~^<>|&%$#_{}]", escaped, " ".join(text.split()))


def _value(value: object, form: str) -> str:
    text = cell(value, form)
    if power := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text):
        return rf"${power[1]} \times 10^{{{int(power[2])}}}$" if float(power[1]) else "$0$"
    return "--" if text == "-" else re.sub("^-", "$-$", text)
