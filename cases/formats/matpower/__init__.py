"""MATPOWER case files."""

from .reader import case_from_tables as case_from_tables
from .reader import read_matpower as read_matpower
