"""The statistical tests, each in one file from its columns to its result."""
