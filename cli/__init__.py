"""Commands and terminal output."""

__all__: list[str] = []
