"""The figures, as Matplotlib objects."""
