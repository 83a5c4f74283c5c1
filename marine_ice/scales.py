"""The scales in which both discretisations hold their unknowns."""

THICKNESS = 1e3  # m
LENGTH = 1e5  # m
TIME = 100.0  # yr
SPEED = LENGTH / TIME  # m/yr
FORCE = 1e8  # N/m: about the membrane force at a grounding line 500 m thick

FIELDS = {"h": THICKNESS, "u": SPEED, "T": FORCE, "w": THICKNESS}
"""Thickness, velocity, membrane force, and how far the load has pushed the bed down."""
FIELDS |= {"h_shelf": THICKNESS, "u_shelf": SPEED, "T_shelf": FORCE, "L_shelf": LENGTH}
PLATE = "vem"
"""A plate's deflection v, the one that it relaxes to, and the curvature of that times ℓ²."""
FIELDS |= {name + part: THICKNESS for part in ("", "_shelf", "_sea") for name in PLATE}
CONTINUOUS = "u" + PLATE
"""The initials of the fields that do not jump between cells."""
