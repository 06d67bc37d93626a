"""Learning the empirical calibration of the stellar grids, and checking it on clusters that it has not seen."""
