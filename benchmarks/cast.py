"""`cast`: its local steps and penalties compared, and every radial feeder of `matpower`."""

from common import binding, run_one, table

import gridclear as gc

STUDIES = ("feeder33-low-dg", "feeder33-high-dg", "feeder141")
SETTINGS = {
    "default": {},
    "Ipopt step": {"local": "ipopt"},
    "fixed penalty": {"varying_penalty": False},
    "`paper`": {"variant": "paper"},
    "`paper`, Ipopt step": {"variant": "paper", "local": "ipopt"},
    "`paper`, Ipopt step, fixed penalty": {
        "variant": "paper",
        "local": "ipopt",
        "varying_penalty": False,
    },
}


def compared(label: str) -> list[str]:
    cells = [label]
    for name in STUDIES:
        study = gc.load_study(name, options={"cast": SETTINGS[label]}, time_limit=60)
        run = study.run().runs["cast"]
        close = run.succeeded and run.price_error < 0.02
        cells.append(f"{run.rounds}, {run.seconds:.1f} s" + ("" if close else " (missed)"))
    return cells


def binding_limits(name: str) -> str:
    study = gc.load_study(name)
    result = gc.solve(study.build())
    voltages = zip(study.load_case().active.buses, result.prices["v_pu"], strict=True)
    return f"{binding(result)}, {sum(min(v - b.v_min, b.v_max - v) < 1e-6 for b, v in voltages)}"


def radial_feeders() -> None:
    rounds, missed, infeasible, runs = [], [], [], []
    for name in gc.cases.case_names():
        if not name.startswith("case") or sum(map(str.isdigit, name)) > 3 or "ACTIV" in name:
            continue
        case = gc.load_case(name)
        if len(case.active.branches) != len(case.active.buses) - 1 or not case.info()["has_costs"]:
            continue
        model = gc.models.ac_opf(case)
        if not gc.solve(model).succeeded:
            infeasible.append(name)
        elif (run := run_one(model, "cast", regions=3)).succeeded and run.price_error < 0.02:
            rounds.append(run.rounds)
            runs.append(run)
        else:
            missed.append(f"{name} ({run.message})")
    print(
        f"\n{len(rounds)} feasible radial feeders match, in {min(rounds)} to {max(rounds)} rounds. "
        f"Binding line limits: {binding(*runs)}. "
        f"Missed: {missed or 'none'}. Infeasible as shipped: {len(infeasible)}"
    )


if __name__ == "__main__":
    radial_feeders()
    limits = ["Binding line and voltage limits", *map(binding_limits, STUDIES)]
    table("Rounds and time", ["", *STUDIES], [limits, *map(compared, SETTINGS)])
