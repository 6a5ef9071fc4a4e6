"""Algorithms that put prices on the constraints that couple agents."""
