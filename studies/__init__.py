"""Compare runs, check equilibria, write reports, and the command line."""

__all__: list[str] = []
