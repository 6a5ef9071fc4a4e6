"""The experiments of the five papers, rerun beside their printed values."""

__all__: list[str] = []
