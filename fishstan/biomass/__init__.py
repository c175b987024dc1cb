"""A stock's biomass, year by year, seen through its catches and indices."""
