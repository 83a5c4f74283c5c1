"""Building Firedrake from Debian and PyPI packages. Standard library only: it runs first."""
