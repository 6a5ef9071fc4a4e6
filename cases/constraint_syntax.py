"""Parsing a constraint's text. Python's parser reads it, and nothing ever executes it."""

import ast
import re
import warnings

from ..errors import InputError

MAX_LENGTH = 20_000
MAX_NESTING = 40

_CARET_OUTSIDE_QUOTES = re.compile(r"""("[^"]*"|'[^']*')|\^""")
_ALLOWED = (
    *(ast.Compare, ast.LtE, ast.GtE, ast.Eq, ast.Constant, ast.Name, ast.Load, ast.Store),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UnaryOp, ast.USub, ast.UAdd),
    *(ast.Subscript, ast.Tuple, ast.List, ast.Call, ast.keyword),
    *(ast.GeneratorExp, ast.comprehension),
)


def parse(text: str) -> ast.Compare:
    """A comparison made only of the allowed forms. The caller adds the place to any error."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
    source = _CARET_OUTSIDE_QUOTES.sub(lambda match: match[1] or "**", text)
    source = re.sub(r"[\r\n\t]", " ", source).strip()
    if "#" in re.sub(r""""[^"]*"|'[^']*'""", "", source):
        raise InputError("# is not allowed, since all after it would go unread")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except SyntaxError as error:
        lone_equals = re.search(r"(?<![<>=!])=(?!=)", source)
        hint = "; an equation is written with ==" if lone_equals else ""
        near = source[max((error.offset or 1) - 1, 0) :][:20]
        raise InputError(f"cannot read it at {near or 'its end'!r}: {error.msg}{hint}") from None
    except (RecursionError, MemoryError, ValueError):
        raise InputError("it is nested too deeply or has too many terms; use sum(...)") from None

    pending: list[tuple[ast.AST, int]] = [(tree, 1)]
    while pending:
        node, depth = pending.pop()
        if isinstance(node, ast.Lt | ast.Gt | ast.NotEq):
            raise InputError("compare with <=, >= or ==")
        if not isinstance(node, _ALLOWED):
            shown = ast.get_source_segment(source, node) or type(node).__name__
            raise InputError(f"{shown[:40]!r} is not allowed in a constraint")
        if depth > MAX_NESTING:
            raise InputError(f"it is nested more than {MAX_NESTING} deep")
        longer_sum = getattr(node, "left", None) if is_sum(node) else None
        for child in ast.iter_child_nodes(node):
            pending.append((child, depth + (child is not longer_sum)))
    if not isinstance(tree, ast.Compare):
        raise InputError("it compares nothing; use <=, >= or ==")
    return tree


def is_sum(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)


def signed_terms(node: ast.expr) -> list[tuple[int, ast.expr]]:
    """The terms of `a + b - c`, without recursion, since a long sum is a deep tree."""
    terms = []
    while isinstance(node, ast.BinOp) and is_sum(node):
        terms.append((1 if isinstance(node.op, ast.Add) else -1, node.right))
        node = node.left
    return [(1, node), *reversed(terms)]


def names_periods(tree: ast.Compare) -> bool:
    """Whether it picks periods itself. If not, it holds in each period alike."""
    return any(
        (isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Tuple))
        or (isinstance(node, ast.Name) and node.id == "periods")
        for node in ast.walk(tree)
    )
