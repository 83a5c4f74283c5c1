"""The variables of stored results, and what follows from them without a solver."""
