"""PYPOWER dictionaries, and the pandapower networks that convert to them."""
