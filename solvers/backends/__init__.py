"""Other projects' solvers, behind one interface."""
