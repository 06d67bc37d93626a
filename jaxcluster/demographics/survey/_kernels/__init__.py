"""Importance sampling from a library, for a survey's likelihood."""
