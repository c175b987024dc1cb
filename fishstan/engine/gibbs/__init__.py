"""ARMS, slice and Metropolis within Gibbs."""
