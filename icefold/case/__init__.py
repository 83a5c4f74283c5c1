"""What the user asked for: keys, checks, forcing, and the built-in cases."""
