"""Isochrone fits of real catalogues: quick, with parallaxes, and with defaults that follow from the data."""
