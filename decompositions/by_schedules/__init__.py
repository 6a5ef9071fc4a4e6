"""Prices for agents with whole-number choices, who answer with their best schedules."""
