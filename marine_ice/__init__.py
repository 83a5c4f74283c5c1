"""The physics of a marine ice sheet, apart from any discretisation."""
