"""Algorithms in which agents copy the variables that they share, and agree on them."""
