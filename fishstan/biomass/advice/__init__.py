"""From a biomass fit to status, projections and catch advice."""
