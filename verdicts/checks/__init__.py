"""The checks of single numbers, and how far each may be off."""
