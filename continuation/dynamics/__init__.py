"""Motion: time steps and periodic orbits."""
