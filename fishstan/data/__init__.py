"""Kept so that `fishstan.data.read.read_stocks` can still be imported."""
