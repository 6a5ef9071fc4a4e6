"""From a Pyomo model to a scaled Program, and back."""
