"""The yearly runs of one river: escapement, harvest and ages."""
