"""What an algorithm is given: a compiled model and who owns what, never an answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...cases.owner_names import warn_of_near_names
from ...cases.regions import RegionChoice, Regions, partition
from ...errors import InputError, NotApplicable
from ...models.designs.declared import name_of
from ...models.market import SECURITY, Market, market_of
from ...models.ownership import (
    OPERATOR,
    Ownership,
    by_company,
    by_region,
    held_by_operator,
    scenario_of,
)
from ...solvers.analysis.convexity import least_curvature
from ...solvers.compiler.compiled import Compiled
from .sharing import Division, divide, share
from .split import COUPLING, Split, split
from .stages import Stages, stages_of

# A function of a variable, or a mapping from variables, blocks or their names to owners.
Owners = Callable[[Any], Any] | Mapping[Any, Any]
_STRUCTURE = ("balance_rows", "added_rows", "added_columns", "priced_rows", "scenario_numbers")


class Problem:
    """A compiled model, and the ways to split it among agents.

    Attributes:
        compiled: The `program` as arrays, with the Pyomo `variables` and `constraints` behind it.
        market: What the model was built from; None for a user's own model.
        by_participant: The `Split` among companies and the operator, or the given owners.
    """

    def __init__(
        self, compiled: Compiled, owners: Owners | None = None, regions: RegionChoice = None
    ) -> None:
        self.compiled = compiled
        self.market: Market | None = market_of(compiled.model)
        for name in self.market.devices if self.market else ():
            if not getattr(compiled.model.component(name), "active", False):
                raise InputError(
                    f"device {name} would trade without its constraints, since its block is "
                    "deactivated or gone; build the market without it, or fix its variables"
                )
        self._given = None if owners is None else _as_ownership(owners, compiled.model)
        if self._given is not None:
            self._check_names(self._given)
        self._regions_given = regions is not None
        self.quoted_rows = np.empty(0, dtype=int)  # private ones whose duals a user wants judged
        self.regions_used: Regions = {}  # empty until they are given or asked for
        if regions is not None:
            if self.market is None:
                raise InputError("regions need a grid; for your own model, give owners=...")
            self.regions_used |= partition(self.market.whole_case, regions)

    @property
    def regions(self) -> Regions:
        """The region of each bus."""
        if not self.regions_used:
            market = self.require_market()
            self.regions_used |= market.zones.of_bus if market.zones else partition(market.case)
        return self.regions_used

    @property
    def has_owners(self) -> bool:
        return self.market is not None or self._given is not None

    def recompiled(self, compiled: Compiled) -> "Problem":
        """The same owners and regions, on another compilation of the model."""
        twin = Problem(compiled)
        twin._given, twin._regions_given = self._given, self._regions_given
        twin.regions_used, twin.quoted_rows = self.regions_used, self.quoted_rows
        return twin

    def revised(self, compiled: Compiled) -> "Problem":
        """On a revision of the same compilation, whose structure need not be found again."""
        twin, known = self.recompiled(compiled), vars(self)
        vars(twin).update({name: known[name] for name in _STRUCTURE if name in known})
        if "by_participant" in known:
            twin.by_participant = replace(self.by_participant, compiled=compiled)
        return twin

    def in_base_units(self) -> "Problem":
        return self.recompiled(self.compiled.in_base_units())

    @property
    def is_regional(self) -> bool:
        """Whether consensus is among regions. Else it is among those who trade."""
        if self.market is None:
            return False
        return self._regions_given or (self._given is None and not self.market.contracts)

    @cached_property
    def overlapping(self) -> Division:
        """Split for consensus. Neighbouring regions both know the limits at their border."""
        if self.is_regional:
            ownership, holders = by_region(self.require_market(), self.regions)
            regions = self.in_regions(ownership)
            return divide(regions, share(regions, holders), ~self._network_columns)
        holders = held_by_operator(self.market) if self.market else lambda constraint: ()
        everything = np.ones(self.compiled.program.size, dtype=bool)
        return divide(self.by_participant, share(self.by_participant, holders), everything)

    @property
    def _network_columns(self) -> np.ndarray:
        place = held_by_operator(self.require_market())
        return np.array([bool(place(item)) for item in self.compiled.variables], dtype=bool)

    def in_regions(self, by_place: Ownership, order: Sequence[str] = ()) -> Split:
        """What was given to a company goes to that company's region. Other owners stand apart."""
        given, company = self._given, by_company(self.require_market())
        default = order[0] if order else OPERATOR
        if given is None:
            return split(self.compiled, by_place, default, order)
        variables, incidence = self.compiled.variables, self.compiled.program.incidence
        rows_of = incidence.tocsc()
        home = {company(item): by_place(item) for item in variables}
        home.pop(OPERATOR, None)

        def owner(item: Any) -> str | None:
            if (name := given(item)) is None or name not in home:
                return name or by_place(item)
            # A company may be in several regions. An added variable joins those it is tied to.
            rows = rows_of[:, self.compiled.columns([item])].indices
            tied = (variables[column] for column in incidence[rows].indices)
            places = (by_place(each) for each in tied if company(each) == name)
            return by_place(item) or next(places, home[name])

        return split(self.compiled, owner, default, order)

    @cached_property
    def balance_rows(self) -> np.ndarray:
        """Marks the balances of active power, whose duals are the nodal prices."""
        return self.rows_of("balance")

    def rows_of(self, name: str) -> np.ndarray:
        """Marks the rows of a constraint that gridclear declared, if it did."""
        marks = np.zeros(self.compiled.program.row_count + 1, dtype=bool)
        if self.market is not None and name in self.market.elements:
            marks[self.compiled.rows((self.compiled.model.component(name) or {}).values())] = True
        return marks[:-1]

    @cached_property
    def by_participant(self) -> Split:
        """Split among those who trade: the given owners, else companies and the operator."""
        if not self.has_owners:
            raise NotApplicable("gridclear did not build this model, so it needs owners=...")
        given, standard = self._given, by_company(self.market) if self.market else _refuse_unowned
        ownership = standard if given is None else lambda item: given(item) or standard(item)
        found = split(self.compiled, ownership, OPERATOR)
        # A balance has a price even where one company alone can meet it, as at an isolated bus.
        found.row_owner[self.balance_rows & (found.row_owner != found.operator)] = COUPLING
        found.row_owner[self.rows_of("reserve_need")] = COUPLING
        return found

    @cached_property
    def stages(self) -> Stages:
        return stages_of(self.by_participant, self.added_rows)

    @cached_property
    def added_rows(self) -> np.ndarray:
        """Marks the constraints that the user added to a model that gridclear built."""
        own = self._outside(self.compiled.program.row_count, pyo.Constraint, self.compiled.rows)
        return own & (self.market is not None)

    @cached_property
    def added_columns(self) -> np.ndarray:
        """Marks the user's own variables: in a model that gridclear did not build, all."""
        return self._outside(self.compiled.program.size, pyo.Var, self.compiled.columns)

    @property
    def security_rows(self) -> np.ndarray:
        """The rows that limit flows after a contingency. They come last."""
        compiled, count = self.compiled, self.compiled.program.row_count
        return np.arange(
            count - (len(compiled.more.component(SECURITY)) if compiled.more else 0), count
        )

    @cached_property
    def priced_rows(self) -> np.ndarray:
        """Marks the rows whose duals are prices: all balances, and all that couples owners."""
        coupling = self.by_participant.row_owner == COUPLING if self.has_owners else False
        return self.rows_of("reactive_balance") | self.balance_rows | coupling

    @cached_property
    def at_prices(self) -> Split:
        """The split that the verdict uses. Even at a bus where only it trades, the operator
        buys and sells at the price."""
        found = self.by_participant
        return replace(found, row_owner=np.where(self.priced_rows, COUPLING, found.row_owner))

    def _outside(self, count: int, ctype: Any, places: Callable[[Any], np.ndarray]) -> np.ndarray:
        """Marks the members of this type that neither gridclear nor a device declared."""
        marks = np.ones(count + 1, dtype=bool)
        for name in self.market.elements if self.market else ():
            component = self.compiled.model.component(name)
            if getattr(component, "ctype", None) is ctype:
                marks[places(component.values())] = False
        for name in self.market.devices if self.market else ():
            block = self.compiled.model.component(name)
            marks[places(block.component_data_objects(ctype))] = False
        return marks[:-1]

    @cached_property
    def curvature(self) -> np.ndarray:
        return least_curvature(self.compiled.program)

    @cached_property
    def scenario_numbers(self) -> tuple[np.ndarray, np.ndarray]:
        """The scenario of each column and of each row, from 0; -1 where there is not just one."""
        market = self.require_market()
        number = {s.name: k for k, s in enumerate(market.scenarios)} | {
            None: -bool(market.scenarios)
        }
        of_column, of_row = (
            np.array([number[scenario_of(market, item)] for item in items], dtype=int)
            for items in (self.compiled.variables, self.compiled.constraints)
        )
        return of_column, of_row

    def require_separate_costs(self) -> None:
        if shared := self.by_participant.shared_cost():
            names = " and ".join(map(self.by_participant.column_name, shared))
            raise NotApplicable(f"a cost term joins {names}, whose owners differ; try admm")

    def require_market(self) -> Market:
        if self.market is None:
            raise NotApplicable("it needs a grid, and gridclear did not build this model")
        return self.market

    def require_continuous(self) -> None:
        need = "continuous variables, and {} is an integer; try hull"
        self._refuse(self.compiled.program.integer, need)

    def require_linear_constraints(self) -> None:
        self.require_continuous()
        self.require_linear_rows()

    def require_linear_rows(self) -> None:
        for row in np.flatnonzero(self.compiled.program.nonlinear_rows):
            name = name_of(self.compiled.constraints[row])
            raise NotApplicable(f"it needs linear constraints, and {name} is not; try admm")

    def require_convex_costs(self) -> None:
        self._refuse(self.curvature < 0, "convex costs, and that of {} is not")

    def require_strict_convexity(self, columns: np.ndarray, alternative: str) -> None:
        program = self.compiled.program
        flat = np.zeros(program.size, dtype=bool)
        flat[columns] = ((self.curvature <= 0) & (program.lower < program.upper))[columns]
        self._refuse(flat, f"strictly convex costs, and that of {{}} is not; {alternative} copes")

    def _refuse(self, columns: np.ndarray, need: str) -> None:
        for column in np.flatnonzero(columns):
            raise NotApplicable("it needs " + need.format(self.compiled.variables[column].name))

    def _check_names(self, given: Ownership) -> None:
        variables = self.compiled.variables
        standard = map(by_company(self.market), variables) if self.market else ()
        names = dict.fromkeys(filter(None, map(given, variables)))
        known = {OPERATOR, *filter(None, standard)} if self.market else set()
        warn_of_near_names("owners", [name for name in names if name not in known], sorted(known))


def _refuse_unowned(item: Any) -> None:
    if item.ctype is pyo.Var:
        raise InputError(f"owners: variable {item.name} has no owner")


def _as_ownership(owners: Owners, model: pyo.ConcreteModel) -> Ownership:
    if callable(owners):
        return lambda item: _text(owners(item)) if item.ctype is pyo.Var else None
    if not isinstance(owners, Mapping):
        raise InputError("owners must be a function of a variable, or a mapping to owners")
    by_identity = {}
    for key, owner in owners.items():
        component = model.find_component(key) if isinstance(key, str) else key
        if not hasattr(component, "parent_block") or component.model() is not model:
            raise InputError(f"owners: {key} is no part of model {model.name}")
        by_identity[id(component)] = _text(owner)

    def nearest(item: Any) -> str | None:
        while item is not None:
            owner = by_identity.get(id(item)) or by_identity.get(id(item.parent_component()))
            if owner:
                return owner
            item = item.parent_block()
        return None

    return nearest


def _text(owner: Any) -> str | None:
    return None if owner is None else str(owner)
