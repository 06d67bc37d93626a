"""Isochrone fits."""
