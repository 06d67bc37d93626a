"""Batches of simulated clusters, and the random numbers that they need."""
