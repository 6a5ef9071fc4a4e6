"""Split a model by owner, and run decentralized algorithms on the parts."""

from ..solvers.base import Point
from .algorithm import Algorithm, Options, Progress
from .bidders import BiddingTurn
from .bidding_theory import guaranteed_radius, step_bound
from .bilateral import bilateral_trades
from .consensus_method import ConsensusMethod
from .price_method import PriceMethod
from .problem import Problem
from .session import Session
from .split import Split
from .trading_operator import TradingOperator

__all__ = [
    "Algorithm",
    "BiddingTurn",
    "ConsensusMethod",
    "Options",
    "Point",
    "PriceMethod",
    "Problem",
    "Progress",
    "Session",
    "Split",
    "TradingOperator",
    "bilateral_trades",
    "guaranteed_radius",
    "step_bound",
]
