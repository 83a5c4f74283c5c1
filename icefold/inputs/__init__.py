"""What users hand in: cases, tables, and their own functions."""
