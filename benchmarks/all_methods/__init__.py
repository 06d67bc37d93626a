"""Studies that take each of the five methods in turn."""
