"""The tables of a result, read from a point of the program."""
