"""A cohort's season, and the probability of its recoveries."""
