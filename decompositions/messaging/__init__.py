"""Rounds and messages: how they are carried, counted and disturbed."""
