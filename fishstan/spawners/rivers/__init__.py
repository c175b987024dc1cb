"""Pairs of spawners and recruits from many rivers."""
