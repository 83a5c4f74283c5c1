"""Small numerical tools that the algorithms and the back ends share."""
