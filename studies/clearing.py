"""Compile once, and clear many times."""

from collections.abc import Callable
from gc import collect

import pyomo.environ as pyo

from ..cases.case import Case
from ..controls import Controls
from ..models.revision import Revisable
from ..verdicts.records import Result
from .setting import Setting

Builder = Callable[[Case], pyo.ConcreteModel]


class Clearing:
    """One case after another. Where they differ only in profiles, model and solver are kept."""

    def __init__(self, build: Builder, controls: Controls) -> None:
        self._build, self._controls = build, controls
        self._kept: tuple[Revisable, Setting] | None = None

    def solve(self, case: Case) -> Result:
        """Centrally. A revised program that fails is built afresh, which also finds the cause."""
        if self._kept and (changes := self._kept[0].move_to(case)):
            self._kept[1].revise(changes)
            if (result := self._central()).succeeded or result.reason:
                return result
        self._kept = None
        collect(1)
        model = self._build(case)
        self._kept = Revisable(model), Setting(model, self._controls)
        self._kept[1].warm = {}
        if not (result := self._central()).succeeded:
            self._kept = None  # Pyomo has not confirmed its rows
        return result

    def _central(self) -> Result:
        assert self._kept is not None
        setting = self._kept[1]
        setting.solve_centrally()
        assert setting.judge.reference is not None
        return setting.judge.reference
