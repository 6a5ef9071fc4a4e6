"""Companies that answer prices by a function of their own, such as a learnt bidder."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...errors import InputError, NotApplicable
from ...models.designs.conduct import holdings
from ...solvers.registry import prepare, solve_or_retry
from ..messaging.session import Observed
from ..splitting.problem import Problem
from .price_takers import Brief, PriceTakers, Quote, Reply


class Policy(NamedTuple):
    """Its answer is `injection @ x + constant`, in MW: by participant, and then by snapshot."""

    function: Callable[..., Any]
    injection: sparse.csr_array
    constant: np.ndarray
    hours: np.ndarray
    shape: tuple[int, ...]

    def on(self, columns: np.ndarray) -> "Policy":
        return self._replace(injection=self.injection[:, columns])


def policies_of(problem: Problem, traded: np.ndarray) -> dict[int, Policy]:
    """By the number of the owner."""
    if problem.market is None or not problem.market.policies:
        return {}
    compiled, split, found = problem.compiled, problem.by_participant, {}
    owned, snapshots = holdings(compiled.model), len(problem.market.snapshots)
    for company, function in problem.market.policies.items():
        by_port: dict[Any, list[Any]] = {}
        for each in owned[company]:
            for port in filter(lambda port: port.active.terms, each.ports):
                by_port.setdefault(port.name, []).append((port.active, each.at.weight))
        powers, hours = zip(*(pair for pairs in by_port.values() for pair in pairs), strict=True)
        weights, variables = zip(*(term for each in powers for term in each.terms), strict=True)
        columns, starts = (
            compiled.columns(variables),
            np.cumsum([0, *(len(p.terms) for p in powers)]),
        )
        owner = split.owners.index(company) if company in split.owners else -1
        own = traded[split.column_owner[traded] == owner]
        if not np.array_equal(np.sort(columns), own) or len(powers) != len(by_port) * snapshots:
            raise NotApplicable(
                f"the policy of {company} answers in MW for each period, and so cannot decide its "
                "reserve, its contracts, a day-ahead quantity or one that is fixed"
            )
        entries = (weights * compiled.program.unit[columns], columns, starts)
        found[owner] = Policy(
            function,
            sparse.csr_array(entries, shape=(len(powers), compiled.program.size)),
            np.array([each.constant for each in powers]),
            np.array(hours),
            (len(by_port), snapshots) if len(by_port) > 1 else (snapshots,),
        )
    return found


class PolicyTaker:
    """It stands in for `PriceTakers`, and tells nothing but quantities."""

    def __init__(self, brief: Brief) -> None:
        self._program, self._traded, self._name = brief.program, brief.traded, brief.names[0]
        self._policy: Policy = brief.policy
        injection = self._policy.injection
        # No column is in two ports, so this is the pseudo-inverse.
        self._spread = injection.T @ sparse.diags_array(1 / (injection * injection).sum(axis=1))
        self._x = np.zeros(brief.program.size)

    def respond(self, quote: Quote) -> Observed:
        policy, program = self._policy, self._program
        worth = np.bincount(self._traded, quote.prices * program.cost_unit, program.size)
        prices = worth @ self._spread / np.where(policy.hours > 0, policy.hours, 1.0)
        self._x = self._spread @ (self._answer(prices.reshape(policy.shape)) - policy.constant)
        return Observed(Reply(self._x[self._traded]), program.objective(self._x))

    def books(self, _: None) -> tuple[np.ndarray, np.ndarray]:
        """The cheapest way to deliver its last answer. If there is none, the judge says why."""
        injection = self._policy.injection
        rows = sparse.diags_array(1 / abs(injection).max(axis=1).toarray()) @ injection
        held = self._program.with_rows(rows, rows @ self._x, rows @ self._x)
        found = solve_or_retry(prepare(held))
        if not found.optimal:
            private = np.setdiff1d(np.arange(held.size), self._traded)
            lower, upper = np.full((2, held.size), [[-np.inf], [np.inf]])
            lower[private], upper[private] = held.lower[private], held.upper[private]
            loose = held.replace(lower=lower, upper=upper).without_objective()
            found = prepare(loose.with_slacks(np.arange(self._program.row_count))).solve()
        x = found.x[: held.size] if found.optimal else self._x
        return x, np.zeros(self._program.row_count)

    def _answer(self, prices: np.ndarray) -> np.ndarray:
        at = f"at prices of {np.array2string(prices.ravel(), precision=4, threshold=6)} $/MWh"
        try:
            given = self._policy.function(prices)
        except Exception as error:  # whatever a user's function may raise
            raise InputError(f"the policy of {self._name} raised {error!r}, {at}") from error
        try:
            answer = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            answer = np.array(np.nan)
        if not np.isfinite(answer).all():
            raise InputError(f"the policy of {self._name} returned {given!r:.60}, {at}")
        if np.squeeze(answer).shape != np.squeeze(prices).shape:
            raise InputError(
                f"the policy of {self._name} must return one quantity for each price, in the "
                f"shape {prices.shape}, and returned the shape {answer.shape}"
            )
        return answer.ravel()


def takers(brief: Brief) -> Any:
    return PriceTakers(brief) if brief.policy is None else PolicyTaker(brief)
