"""What can be told of a program or its solution: duals, sensitivities, convexity."""
