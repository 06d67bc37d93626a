"""Sums over a library of simulated clusters, and the light of those clusters."""
