"""Whether a biomass fit is to be believed."""
