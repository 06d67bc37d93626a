"""Star formation histories."""
