"""The luminosity function, its order statistics, and the integrals over errors."""
