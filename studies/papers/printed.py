"""The values that the five papers print. Nothing here was computed by gridclear."""

from typing import NamedTuple

# Raghunathan, Curtis, Takaguchi and Hashimoto. Each table is by the case's number of buses.
# GenCos, DSOs and lines.
TABLE_1_1 = {
    9: (3, 3, 9), 14: (5, 11, 20), 30: (6, 20, 41), 39: (10, 21, 46),
    57: (7, 42, 80), 118: (54, 99, 186), 300: (69, 191, 411),
}  # fmt: skip
# m for one period. Table 1.4 is this times the number of periods.
MULTIPLIERS = {9: 20, 14: 42, 30: 84, 39: 94, 57: 162, 118: 374, 300: 824}
# Iterations and function evaluations of Algorithm 2, as means of ten markets.
TABLE_1_2 = {
    9: (5.4, 28.7), 14: (5.7, 59.0), 30: (5.2, 26.5), 39: (10.0, 109.7),
    57: (6.8, 33.1), 118: (6.2, 42.0), 300: (7.2, 28.7),
}  # fmt: skip
NEWTON_TOL, SUBGRADIENT_LIMIT, PURE_NEWTON_LIMIT = 1e-6, 100_000, 1000
TABLE_1_2_SUBGRADIENT = dict.fromkeys(TABLE_1_2, SUBGRADIENT_LIMIT) | {39: 43_262}
# Iterations without a line search.
TABLE_1_3 = {9: 5.0, 14: 1000, 30: 901.4, 39: 8.0, 57: 1000, 118: 1000, 300: 24.1}
PERIODS = (2, 4, 8, 16, 32)
# Iterations and function evaluations, for each of PERIODS.
TABLES_1_5_AND_1_6 = {
    9: ((5, 36), (5, 76), (5, 156), (5, 316), (5, 636)),
    14: ((6, 94), (6, 142), (6, 238), (5, 367), (5, 687)),
    30: ((5, 41), (5, 81), (5, 161), (4, 258), (4, 514)),
    39: ((10, 154), (10, 234), (10, 394), (10, 714), (10, 1354)),
    57: ((4, 29), (4, 61), (4, 125), (4, 253), (4, 509)),
    118: ((5, 49), (5, 89), (5, 169), (5, 329), (5, 649)),
    300: ((7, 74), (6, 115), (6, 211), (6, 403), (6, 787)),
}
# CPU seconds, for each of PERIODS.
TABLE_1_7 = {
    9: (0.2, 0.5, 1.0, 2.2, 5.0),
    14: (0.7, 1.6, 3.4, 6.3, 14.6),
    30: (0.9, 2.1, 4.9, 9.3, 22.9),
    39: (2.1, 4.9, 11.3, 26.5, 67.9),
    57: (1.4, 3.8, 8.9, 22.0, 70.9),
    118: (7.3, 20.8, 49.5, 169.9, 736.4),
    300: (36.3, 75.0, 278.2, 1253.0, 9182.8),
}

# Miehling and Teneketzis, section VII.
COMPANIES = {"GenCo": 3, "DistCo": 7, "TransCo": 2}
INELASTIC_MW = {2: 15, 5: 10, 10: 10, 12: 15, 14: 15}  # by bus
NEGOTIATION = {"penalty": 0.21, "primal_tol": 5e-5, "dual_tol": 5e-6}

# Cherukuri and Cortés, section VI.
OPTIMAL_DISPATCH = (1.5758, 6.4242, 6.5625, 3.4375, 3.5139, 0.4861, 1.6316, 7.3684, 1.3158, 8.6842)
EFFICIENT_BIDS = (
    7.2206, 7.2206, 9.6812, 9.6812, 11.0622, 11.0622, 10.3263, 10.3263, 11.1895, 11.1895,
)  # fmt: skip
BID_STEP, R, STEP_BOUND, GUARANTEED_RADIUS, OBSERVED_RADIUS = 0.01, 4.1, 0.0104, 4.2052, 0.2

# Qin, Rajagopal and Varaiya, section VII. MW of G1, G2, G3 and the load.
TRADES = {
    "I": {"windy": (50, 100, 0, -150), "breezy": (50, 50, 50, -150)},
    "II": {"windy": (40, 80, 0, -120), "breezy": (40, 40, 40, -120)},
    "III": {"windy": (20, 100, 30, -150), "breezy": (20, 50, 80, -150)},
}
GAMMA = 0.8
BINDING_AFTER_CURTAILMENT = ("windy", "breezy")


# Zhang, Hanif, Hackl and Hamacher, section V.
class FeederScenario(NamedTuple):
    """Table I at DG_BUSES, and CAST's columns of Table II for the supply point and each DG."""

    parts: dict[str, tuple[float | None, ...]]
    p_mw: tuple[float, ...]
    q_mvar: tuple[float, ...]
    cost: float


DG_BUSES = (3, 15, 32)
FEEDER_SCENARIOS = {
    1: FeederScenario(
        {
            "price": (30.39, 30.95, 31.36),
            "energy": (30, 31.02, 31.02),
            "loss": (0.35, -0.07, 0.35),
            "voltage": (0, 0, 0),
            "cross_region": (2.8e-3, None, None),
        },
        p_mw=(2.23, 0.5, 0.6, 0.45),
        q_mvar=(2.03, 0.1, 0.3, 0.25),
        cost=103.44,
    ),
    2: FeederScenario(
        {
            "price": (20.00, 20.00, 20.00),
            "energy": (24.21, 20.27, 20.27),
            "loss": (-0.064, -0.11, -0.062),
            "voltage": (-4.15, -0.159, -0.238),
            "cross_region": (1.2e-3, None, None),
        },
        p_mw=(0, 2.34, 0.66, 0.69),
        q_mvar=(0.95, -0.02, 0.41, 0.94),
        cost=77.302,
    ),
}
LARGE_FEEDER_LOAD = (11.9, 7.36)  # MW and Mvar
TABLE_IV = {"trust region": 2.9, "interior point": 1.3, "semidefinite relaxation": 12.3}  # seconds
