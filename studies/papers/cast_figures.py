"""The two kinds of figure that Zhang et al. draw for each scenario."""

from ...reports.reproduction import INK, Chart, Line, Panel
from .bench import DEFAULT, PAPER, Trial, level, line

VARYING, FIXED = "paper, Ipopt step", "paper, Ipopt step, fixed penalty"


def convergence(number: int, trials: dict[str, Trial], main: str = PAPER) -> Chart:
    """Cost and primal gap of every run, and the dispatch of the `main` one."""
    central = trials[PAPER].central
    histories = {label: trial.run.history.set_index("round") for label, trial in trials.items()}
    costs = [line(k, each["objective"], n) for n, (k, each) in enumerate(histories.items())]
    longest = max((each.index for each in histories.values()), key=len)
    costs.append(level("AC-OPF", central.objective, longest, INK))
    gaps = [line(k, each["mismatch"], n) for n, (k, each) in enumerate(histories.items())]
    dispatch, outputs = trials[main].tracked("dispatch"), []
    colour = list(trials).index(main)
    for name, mw in central.dispatch[["name", "p_mw"]].itertuples(index=False):
        outputs += [line(main, dispatch[name], colour), level("AC-OPF", mw, dispatch.index, INK)]
    return Chart(
        f"figure_{number}",
        f"Fig. {number}: convergence. The paper also plots reactive outputs, which we do not track",
        [
            Panel("total cost", "round", "$", costs, "x"),
            Panel("primal gap", "round", "per unit", gaps, "y"),
            Panel("each unit's output", "round", "MW", outputs, "x"),
        ],
    )


def prices_by_bus(number: int, trials: dict[str, Trial], main: str = PAPER) -> Chart:
    central, paper, default = trials[main].central, trials[main].run, trials[DEFAULT].run
    panels = [
        Panel(
            title,
            "bus",
            unit,
            [
                Line("AC-OPF", central.prices["bus"], central.prices[column], INK, "circles"),
                Line(
                    main,
                    paper.prices["bus"],
                    paper.prices[column],
                    list(trials).index(main),
                    "crosses",
                ),
                Line(DEFAULT, default.prices["bus"], default.prices[column], 1, "pluses"),
            ],
        )
        for title, column, unit in (
            ("active power", "price", "$/MWh"),
            ("reactive power", "reactive_price", "$/Mvarh"),
        )
    ]
    return Chart(f"figure_{number}", f"Fig. {number}: prices, with AC-OPF as the benchmark", panels)
