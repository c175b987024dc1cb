"""Checks on a fit. Each returns a table."""
