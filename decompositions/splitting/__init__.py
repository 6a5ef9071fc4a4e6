"""From a compiled model and its owners to subproblems and coupling constraints."""
