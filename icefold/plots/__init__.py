"""Figures, each drawn from a stored dataset alone."""
