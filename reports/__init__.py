"""Figures, HTML, CSV and JSON, drawn from plain result records."""

__all__: list[str] = []
