"""Quantities along a flowline, from files as they are published."""
