"""Constraints that users declare as text, such as `p[1] + p[2] <= 90`."""

import ast
import operator
from collections.abc import Iterator
from itertools import product
from math import isfinite, prod
from typing import Any

import pyomo.environ as pyo

from ...cases.constraint_syntax import is_sum, parse, signed_terms
from ...cases.formats.tables.entries import as_name
from ...cases.regions import RegionChoice, partition
from ...errors import InputError, unknown
from ..market import SECURITY, market_of
from .vocabulary import Parameters, Vocabulary

DECLARED = "declared"
MAX_TERMS = 5_000_000

_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan")
_OPERATORS = {ast.Mult: operator.mul, ast.Div: operator.truediv, ast.Pow: operator.pow}


def add_constraint(
    model: pyo.ConcreteModel,
    name: str,
    expr: str,
    *,
    regions: RegionChoice = None,
    parameters: Parameters | None = None,
) -> None:
    """Add a constraint written in the language of study files.

    It holds in every period and scenario that it leaves open. Its rows are in `model.declared`.

    Args:
        model: A market that gridclear built.
        name: For results and messages.
        expr: Such as `p[1] + p[2] <= 90`, in MW.
        regions: The region of each bus, if the text names regions.
        parameters: Tables of numbers that the text may use, by name.
    """
    market = market_of(model)
    if market is None:
        raise InputError("constraints as text need a model that gridclear built")
    existing = model.component(DECLARED)
    try:
        if existing is not None and any(key[0] == name for key in existing):
            raise InputError("that name is already taken")
        divided = None if regions is None else partition(market.whole_case, regions)
        rows = dict(_Builder(Vocabulary(model, divided, parameters or {}), parse(expr)).rows())
    except InputError as error:
        raise InputError(f"constraint {name!r}: {error}") from None
    except (ArithmeticError, ValueError, TypeError) as error:
        raise InputError(f"constraint {name!r}: its numbers give no real value ({error})") from None
    for (period, scenario), row in rows.items():
        declare(model, name, period, scenario, row)


def declare(
    model: pyo.ConcreteModel, name: str, period: int | None, scenario: str | None, row: Any
) -> None:
    if model.component(DECLARED) is None:
        model.add_component(DECLARED, pyo.Constraint(pyo.Any))
    model.component(DECLARED)[name, period, scenario] = row


def name_of(constraint: Any) -> str:
    """A constraint's name for a message."""
    if constraint.parent_component().name == SECURITY:
        branch, outage, period, *scenario = constraint.index()
        when = f" in period {period}" * (period > 1) + "".join(f" in {name}" for name in scenario)
        return f"branch {branch} after the outage of {outage}{when}"
    if constraint.parent_component().name != DECLARED or not market_of(constraint.model()):
        return str(constraint.name)
    name, period, scenario = constraint.index()
    several = period is not None and constraint.model().market.case.periods > 1
    return f"{name!r}" + f" in period {period}" * several + f" in {scenario}" * bool(scenario)


class _Builder:
    def __init__(self, words: Vocabulary, tree: ast.Compare) -> None:
        self.words, self.tree = words, tree
        self.loops: dict[str, Any] = {}
        self.period, self.scenario = 1, words.market.snapshots[0].scenario
        # Whether the text leaves these open, so that it must be repeated for each.
        self.by_period = self.by_scenario = False

    def rows(self) -> Iterator[tuple[tuple[Any, ...], Any]]:
        """Keyed by period and scenario, with None for one that the text settles itself."""
        market = self.words.market
        self.require_size(1)
        self.relation()
        periods = range(1, market.case.periods + 1) if self.by_period else [1]
        scenarios = [line[0].scenario for line in market.timelines][
            : None if self.by_scenario else 1
        ]
        self.require_size(len(periods) * len(scenarios))
        for self.scenario, self.period in product(scenarios, periods):
            key = (
                self.period if self.by_period else None,
                self.scenario if self.by_scenario else None,
            )
            yield key, self.relation()

    def require_size(self, copies: int) -> None:
        terms, pending = 0, [(self.tree, copies)]
        while pending:
            node, times = pending.pop()
            if isinstance(node, ast.GeneratorExp):
                times *= prod(max(len(self.members(loop.iter)), 1) for loop in node.generators)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "expected":
                times *= len(self.words.market.timelines)
            terms += times * isinstance(node, ast.Subscript | ast.Constant | ast.GeneratorExp)
            pending += [(child, times) for child in ast.iter_child_nodes(node)]  # type: ignore[misc]
        if terms > MAX_TERMS:
            raise InputError(f"it expands to more than the limit of {MAX_TERMS:,} terms")

    def relation(self) -> tuple[Any, ...]:
        sides = [self.value(side) for side in (self.tree.left, *self.tree.comparators)]
        kinds = [type(op) for op in self.tree.ops]
        known = [isinstance(side, float) for side in sides]
        if all(known):
            raise InputError("it holds no variable")
        if not all(isfinite(side) for side in sides if isinstance(side, float)):
            raise InputError("a side is not a finite number")
        if len(kinds) == 2 and kinds[0] is kinds[1] is not ast.Eq and known == [True, False, True]:
            low, body, high = sides if kinds[0] is ast.LtE else reversed(sides)
            if low > high:
                raise InputError(f"its lower limit {low:g} is above its upper limit {high:g}")
            return low, body, high
        if len(kinds) > 1:
            raise InputError("a range must read like 1 <= x <= 2, with numbers at both ends")
        body, limit = sides if known[1] else sides[::-1] if known[0] else (sides[0] - sides[1], 0.0)
        if kinds[0] is ast.Eq:
            return body, limit
        return (None, body, limit) if (kinds[0] is ast.LtE) != known[0] else (limit, body, None)

    def value(self, node: ast.expr) -> Any:
        found = self.compound(node)
        if isinstance(found, complex):
            raise InputError(f"{ast.unparse(node)[:40]} is not a real number")
        return float(found) if isinstance(found, int | float) else found

    def compound(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return number
            case ast.BinOp() if is_sum(node):
                return pyo.quicksum(sign * self.value(term) for sign, term in signed_terms(node))
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](self.value(left), self.value(right))
            case ast.UnaryOp(op, operand):
                return -self.value(operand) if isinstance(op, ast.USub) else self.value(operand)
            case ast.Subscript(ast.Name(name), index):
                return self.indexed(name, index.elts if isinstance(index, ast.Tuple) else [index])
            case ast.Call(ast.Name("sum"), [ast.GeneratorExp(term, loops)], []):
                return pyo.quicksum(self.terms(term, loops))
            case ast.Call(ast.Name("expected"), [term], []):
                return self.expected(term)
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return getattr(pyo, name)(self.value(argument))
            case ast.Call(ast.Name(name)) if name not in (*_FUNCTIONS, "sum", "expected"):
                raise InputError(unknown("function", name, (*_FUNCTIONS, "sum", "expected")))
        raise InputError(
            f"{ast.unparse(node)[:40]!r} is no quantity; write, for example, p[1] or "
            "sum(p[g] for g in generators)"
        )

    def indexed(self, name: str, indices: list[ast.expr]) -> Any:
        keys = [self.key(index) for index in indices]
        if name in self.words.parameters and len(keys) == 1:
            return self.words.parameter(name, keys[0])
        if not 1 <= len(keys) <= 2:
            raise InputError(f"{name} takes a name, and optionally a period")
        if not name.endswith("_capacity"):
            self.by_period |= len(keys) == 1
            self.by_scenario = True
        period = keys[1] if len(keys) == 2 else self.period
        return self.words.quantity(name, keys[0], period, self.scenario)

    def key(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return self.loops.get(name, name)
            case ast.Constant(value=int() | str() as name) if (
                not isinstance(name, bool) and name != ""
            ):
                return as_name(name)
        raise InputError(f"{ast.unparse(node)[:40]!r} is no name; put a name with blanks in quotes")

    def members(self, node: ast.expr) -> list[Any]:
        match node:
            case ast.Name(name):
                return self.words.members(name, {})
            case ast.Call(ast.Name(name), [], filters):
                return self.words.members(name, {str(f.arg): self.key(f.value) for f in filters})
            case ast.List(items) | ast.Tuple(items):
                return [self.key(item) for item in items]
        raise InputError(
            f'{ast.unparse(node)[:40]!r} is no set; write generators(owner="A") or [1, 2]'
        )

    def terms(self, term: ast.expr, loops: list[ast.comprehension]) -> list[Any]:
        outer, names = self.loops, []
        for loop in loops:
            if loop.ifs or loop.is_async or not isinstance(loop.target, ast.Name):
                raise InputError("a sum runs over `for NAME in SET` alone")
            names.append(loop.target.id)
        found = []
        for choice in product(*(self.members(loop.iter) for loop in loops)):
            self.loops = outer | dict(zip(names, choice, strict=True))
            found.append(self.value(term))
        self.loops = outer
        return found

    def expected(self, term: ast.expr) -> Any:
        outer, total = (self.scenario, self.by_scenario), 0.0
        for timeline in self.words.market.timelines:
            self.scenario = timeline[0].scenario
            total += timeline[0].probability * self.value(term)
        self.scenario, self.by_scenario = outer
        return total
