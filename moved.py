"""Modules that an earlier release had elsewhere still import under their old names."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "studies.cli": "cli.commands",
    "studies.terminal": "cli.terminal",
    "studies.listing": "cli.listing",
    "studies.figures": "reports.figures.drawing",
    "studies.grid_layout": "reports.figures.grid_layout",
    "studies.page": "reports.page",
    "studies.report": "reports.report",
    "studies.sweep_report": "reports.sweep_report",
    "studies.files": "reports.files",
    "cases.matlab": "cases.formats.matpower.matlab",
    "cases.matlab_scanner": "cases.formats.matpower.scanner",
    "cases.matpower_columns": "cases.formats.matpower.columns",
    "cases.foreign": "cases.formats.pypower.reader",
    "cases.workbooks": "cases.files.workbooks",
    "cases.entry_tables": "cases.formats.tables.entry_tables",
    "cases.entries": "cases.formats.tables.entries",
    "cases.scenario_entries": "cases.formats.tables.scenario_entries",
    "cases.description": "cases.formats.tables.description",
    "decompositions.by_prices.priced_rows": "decompositions.sensitivities.ptdf",
    "decompositions.by_prices.elimination": "decompositions.sensitivities.elimination",
    "decompositions.price_parts": "verdicts.tables.price_parts",
    "studies.results": "verdicts.records",
    "studies.infeasibility": "verdicts.infeasibility",
    "studies.equilibrium": "verdicts.checks.regret",
    "studies.assessment": "verdicts.judge",
}
# Names that went another way than the rest of their module.
_APART = {
    "studies.results": {"Comparison": "studies.saved", "strict_json": "verdicts.json_form"},
    "cases.foreign": {"from_pandapower": "cases.formats.pandapower.reader"},
}


class OldNames(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == __package__ and name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]

        def forward(name: str) -> Any:
            home = _APART.get(old, {}).get(name, MOVED[old])
            return getattr(import_module(f".{home}", __package__), name)

        vars(module)["__getattr__"] = forward


def keep_old_names() -> None:
    sys.meta_path.append(OldNames())
