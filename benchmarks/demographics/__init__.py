"""Cluster demographics from integrated light."""
