"""The numerical machinery of a `Survey`."""
