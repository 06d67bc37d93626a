"""A cluster's stars as pieces of isochrone."""
