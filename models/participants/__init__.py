"""Those who inject power: their variables, limits and costs."""
