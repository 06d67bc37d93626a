"""Partial colour-magnitude diagrams: what each bin of age puts into the catalogue."""
