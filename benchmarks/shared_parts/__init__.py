"""The readers and the isochrones."""
