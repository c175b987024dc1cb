"""NUTS, in coordinates in which the posterior is easy."""
