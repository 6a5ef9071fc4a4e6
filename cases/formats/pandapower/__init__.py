"""pandapower networks, read from their own tables."""
