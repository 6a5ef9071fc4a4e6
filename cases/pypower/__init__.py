"""PYPOWER dictionaries."""
