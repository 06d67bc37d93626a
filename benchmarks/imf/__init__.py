"""The initial mass function."""
