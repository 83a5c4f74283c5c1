"""Tables, grids and lines as people publish them. Nothing here knows of cases."""
