"""Small grids whose optimum can be worked out by hand."""

import numpy as np

from gridclear.cases import Branch, Bus, Case, Generator, Load, PiecewiseLinear, Polynomial

# Marginal costs are 10 + 0.1 p and 30 + 0.1 p. The line holds the cheap unit to 60 MW, so the
# dear one makes 40 MW. Prices are 16 and 34, and the cost is 780 + 1280 = 2060.
TWO_BUS = """function mpc = two_bus
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 135 1 1.1 0.9;
    2 1 100 20 0 0 1 1 0 135 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 90 -90 1 100 1 200 0;
    2 0 0 90 -90 1 100 1 150 0;
];
mpc.branch = [
    1 2 0.01 0.1 0 60 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 3 0.05 10 0;
    2 0 0 3 0.05 30 0;
];
"""


def one_bus(generators, loads, periods=1):
    return Case(
        name="one", buses=[Bus(name=1)], generators=generators, loads=loads, periods=periods
    )


def on_lines(generators, loads, branches, periods=1, **limits):
    """With a bus at each end of a line."""
    ends = sorted({bus for line in branches for bus in (line.from_bus, line.to_bus)})
    buses = [Bus(name=bus, **limits) for bus in ends]
    parts = {"generators": generators, "loads": loads, "branches": branches}
    return Case(name="lines", buses=buses, periods=periods, **parts)


def unit(name, *coefficients, bus=1, p_max=200, **more):
    more.setdefault("cost", Polynomial(coefficients))
    return Generator(name=name, bus=bus, p_max=p_max, **more)


def random_grid(seed, size=6, meshed=True, curved=False):
    """Feasible, since every bus has a dear unit that can serve its own load."""
    random = np.random.default_rng(seed)
    ends = [(int(random.integers(1, bus)), bus) for bus in range(2, size + 1)]
    if meshed:
        ends += [tuple(map(int, random.choice(size, 2, replace=False) + 1)) for _ in range(3)]

    def cost(level):
        kind = 0 if curved else random.integers(3)
        if kind == 2:
            return PiecewiseLinear(((0, 0), (30, 30 * level), (60, 70 * level)))
        return Polynomial((0, level, random.uniform(0.02, 0.2) * (kind == 0)))

    buses = range(1, size + 1)
    cheap = [unit(b, bus=b, cost=cost(random.uniform(10, 40)), p_max=150) for b in buses[::2]]
    dear = [unit(100 + b, bus=b, cost=cost(random.uniform(60, 90)), p_max=60) for b in buses]
    return Case(
        name="random",
        buses=[Bus(name=bus) for bus in buses],
        branches=[
            Branch(
                name=name,
                from_bus=start,
                to_bus=end,
                x=random.uniform(0.05, 0.3),
                rating=random.uniform(10, 60),
            )
            for name, (start, end) in enumerate(ends, 1)
        ],
        generators=cheap + dear,
        loads=[Load(name=bus, bus=bus, p=random.uniform(10, 50)) for bus in buses],
    )
