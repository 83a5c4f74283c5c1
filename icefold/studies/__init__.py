"""The computations that icefold offers, one to a module."""
