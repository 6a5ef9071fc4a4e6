"""Coordinated trading: participants trade, and the operator curtails."""
