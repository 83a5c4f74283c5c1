"""The flowline model: all that knows of x_g and the unit interval."""
