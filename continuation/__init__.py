"""Bifurcation analysis of M(x) ẋ = F(x, λ). Nothing here knows of ice."""
