"""Comparisons, sweeps and study files: they put the floors below together."""

__all__: list[str] = []
