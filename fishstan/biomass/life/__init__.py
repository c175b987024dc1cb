"""Priors on productivity, from what is known of the fish."""
