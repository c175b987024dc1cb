"""Harvest rules tried in a closed loop: on simulated futures, of which they see only the data."""
