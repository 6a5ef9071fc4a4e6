"""Split a model by owner, and run decentralized algorithms on the parts."""

from ..solvers.base import Point
from .agent import Agent, Cut
from .agent_method import AgentMethod
from .algorithm import Algorithm, Options, Progress
from .by_bids.bidders import BiddingTurn
from .by_bids.bidding_theory import guaranteed_radius, step_bound
from .by_consensus.consensus_method import ConsensusMethod
from .by_prices.price_method import PriceMethod
from .by_trades.bilateral import bilateral_trades
from .by_trades.trading_operator import TradingOperator
from .memory import Start
from .messaging.faults import Message, PhysicalTamper
from .messaging.session import Session
from .splitting.problem import Problem
from .splitting.split import Split

__all__ = [
    "Agent",
    "AgentMethod",
    "Algorithm",
    "BiddingTurn",
    "ConsensusMethod",
    "Cut",
    "Message",
    "Options",
    "PhysicalTamper",
    "Point",
    "PriceMethod",
    "Problem",
    "Progress",
    "Session",
    "Split",
    "Start",
    "TradingOperator",
    "bilateral_trades",
    "guaranteed_radius",
    "step_bound",
]
