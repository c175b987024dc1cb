"""Bayesian state-space fish stock assessment on PyMC."""
