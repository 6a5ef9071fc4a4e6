"""Stochastic dispatch: matching over PGLib, and time and memory against the scenario count."""

from common import binding, in_fresh_process, pglib, short, table

import gridclear as gc

WITHIN = {"trading": 1e-5, "newton": 1e-5, "hedging": 1e-4}


def seconds(algorithm: str, scenarios: int) -> tuple[float, str]:
    algorithms = [] if algorithm == "centralized" else [algorithm]
    study = gc.load_study(
        "ieee118-wind", random_scenarios=scenarios, algorithms=algorithms, reference=not algorithms
    )
    (result,) = study.run().results.values()
    assert result.succeeded, result.message
    return result.seconds, binding(result)


def growth(algorithm: str) -> list[str]:
    measured = [in_fresh_process(seconds, algorithm, count) for count in (10, 100)]
    return [algorithm, *(f"{time:.2f} s, {peak:.0f} MB, {n} bind" for (time, n), peak in measured)]


def matching() -> list[list[str]]:
    found = {name: gc.load_study(name, random_scenarios=10).run().runs for name in pglib(300)}
    rows = []
    for algorithm, within in WITHIN.items():
        runs = {name: each[algorithm] for name, each in found.items()}
        missed = [
            short(n) for n, r in runs.items() if not (r.succeeded and r.objective_gap <= within)
        ]
        rounds = [run.rounds for run in runs.values()]
        matched = f"{len(runs) - len(missed)} of {len(runs)} {missed or ''}"
        gap = max(run.objective_gap for run in runs.values())
        rows.append(
            [
                algorithm,
                binding(*runs.values()),
                matched,
                f"{gap:.0e}",
                f"{min(rounds)} to {max(rounds)}",
            ]
        )
    return rows


if __name__ == "__main__":
    table(
        "PGLib up to 300 buses, 10 scenarios",
        ["", "Binding limits", "Match", "Largest gap", "Rounds"],
        matching(),
    )
    table("ieee118-wind", ["", "10 scenarios", "100"], map(growth, ["centralized", *WITHIN]))
