"""Our own methods, for subproblems that are solved again in every round."""
