"""Galaxies' brightest clusters."""
