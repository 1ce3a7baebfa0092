"""The fit of a regression, row by row."""
