"""Branches of steady states, their stability and their special points."""
