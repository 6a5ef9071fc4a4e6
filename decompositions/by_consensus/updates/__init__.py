"""A consensus coordinator's rules for the next targets, duals and penalties."""
