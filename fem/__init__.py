"""The mapped equations in UFL, and their assembly with Firedrake.

Only `fem.upwind` can be imported without Firedrake.
"""
