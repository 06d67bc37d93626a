"""Real catalogues: the population is fitted together with gas, metallicity, zero points and selection."""
