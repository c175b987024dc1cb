"""The figures of a stock and of its fit."""
