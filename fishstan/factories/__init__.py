"""Data and priors in, a PyMC model out."""
