"""Any PyMC model to converged draws. It knows nothing of fish."""
