"""Figures, drawn from the tables that the other layers compute."""
