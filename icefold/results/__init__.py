"""Results: in memory as xarray datasets, and on disk in a folder."""
