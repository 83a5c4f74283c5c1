"""Folds and Hopf points as equations, and their curves in two parameters."""
