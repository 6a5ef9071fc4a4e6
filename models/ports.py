"""The participants' side of a solved model: their dispatch, payments and costs."""

from math import nan
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse

from .market import Element, Key
from .ownership import company_of
from .participants.kinds import KINDS, Power
from .participants.loads import fixed_demand
from .tables import table


class Ports:
    """Where participants meet the grid in each snapshot, and the accounts that they pay from."""

    def __init__(self, model: pyo.ConcreteModel, buses: dict[Key, int]) -> None:
        self._model = model
        self.accounts: dict[Key, int] = {}
        ports, places, rows = [], [], []
        # The account, its weight, the expression or variable, and the period.
        self._costs: list[tuple[int, float, Any, int]] = []
        self._reserves: list[tuple[int, float, Any, Key]] = []
        reserve = model.component("spinning_reserve") or ()
        for kind in KINDS:
            is_unit = kind.table == Element.GENERATOR
            costs = [
                (s, found) for name, s in kind.costs.items() if (found := model.component(name))
            ]
            once = dict((model.component(f"{kind.table}_capital_cost") or {}).items())
            if kind.table == Element.DEVICE:
                once = {name: device.cost for name, device in model.market.devices.items()}
            for record, at, key in model.market.each(kind.table):
                company, hours = company_of(record), at.weight
                who = (record.name if is_unit else record.label, kind.name, company, record.bus)
                account = self.accounts.setdefault(who, len(self.accounts))
                owed = ((sign, each[key]) for sign, each in costs if key in each)
                self._costs += [(account, hours * sign, item, at.period) for sign, item in owed]
                if record.name in once:
                    self._costs.append((account, 1.0, once.pop(record.name), 0))
                if is_unit and key in reserve and hours:
                    self._reserves.append((account, hours, reserve[key], at.key))
                for port in kind.ports(model, record, at, key):
                    ports.append(port)
                    bus = buses[port.bus, *at.key]
                    places.append((account, bus, hours, at.period, kind.table == "loads"))
                    if port.active.terms:
                        when = (at.period, at.scenario)
                        rows.append((port.name, kind.name, company, port.bus, *when, nan, nan))
        account_of, bus_of, self._hours, self._period, is_load = np.array(places).reshape(-1, 5).T
        self._account, self._bus = account_of.astype(int), bus_of.astype(int)
        self._is_load = is_load > 0
        self._decided = np.array([bool(port.active.terms) for port in ports], dtype=bool)
        self._reactive = np.array([port.reactive is not None for port in ports], dtype=bool)
        powers = [port.active for port in ports] + [port.reactive or Power() for port in ports]
        self._variables = [variable for power in powers for _, variable in power.terms]
        weights = np.array([weight for power in powers for weight, _ in power.terms], dtype=float)
        starts = np.cumsum([0, *(len(power.terms) for power in powers)])
        self._sums = sparse.csr_array(
            (weights, np.arange(len(weights)), starts), (len(powers), len(weights))
        )
        constants = np.reshape([power.constant for power in powers], (2, -1))
        self._constants = np.where(self._is_load, 0.0, constants)  # loads' may be revised
        self._dispatch = table("dispatch", rows)

    def power(self) -> np.ndarray:
        """The MW, and below them the Mvar, that each port injects."""
        power = (self._sums @ read(self._variables, 0)).reshape(2, -1) + self._constants
        power[:, self._is_load] -= fixed_demand(self._model)
        power[1, ~self._reactive] = nan
        return power

    def dispatch(self, power: np.ndarray) -> pd.DataFrame:
        """Injections, so a load's is negative."""
        p, q = power[:, self._decided] + 0.0
        return self._dispatch.assign(p_mw=p, q_mvar=q)

    def amounts(
        self, power: np.ndarray, worth: np.ndarray, reserve_price: dict[Key, float], until: float
    ) -> np.ndarray:
        """The energy, the payment and the cost of each account."""
        active, reactive = power * worth[:, self._bus]
        paid = active + np.where(self._reactive, reactive, 0.0)
        count, due = len(self.accounts), self._period <= until
        energy = np.bincount(self._account[due], (self._hours * power[0])[due], count)
        payment, cost = np.bincount(self._account[due], paid[due], count), [0.0] * count
        for account, hours, held, when in self._reserves if reserve_price else ():
            if when[0] <= until:
                payment[account] += hours * number(held) * reserve_price[when]
        for account, weight, expression, period in self._costs:
            if period <= until:
                cost[account] += weight * number(expression)
        return np.array([energy, payment, cost], dtype=float)


def number(item: Any) -> float:
    value = item(exception=False) if callable(item) else item
    return nan if value is None else value


def read(variables: list[Any], missing: int) -> np.ndarray:
    """Without variables, that many NaN."""
    return np.array([item.value for item in variables] or [nan] * missing, dtype=float)
