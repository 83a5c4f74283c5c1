"""The scales in which both discretisations hold their unknowns."""

THICKNESS = 1e3  # m
LENGTH = 1e5  # m
TIME = 100.0  # yr
SPEED = LENGTH / TIME  # m/yr
FORCE = 1e8  # N/m: about the membrane force at a grounding line 500 m thick

FIELDS = {"h": THICKNESS, "u": SPEED, "T": FORCE, "w": THICKNESS}
"""Thickness, velocity, membrane force, and how far the load has pushed the bed down."""
FIELDS |= {"h_shelf": THICKNESS, "u_shelf": SPEED, "T_shelf": FORCE, "L_shelf": LENGTH}
