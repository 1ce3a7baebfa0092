"""Exact tests on arrays: counts in, p-values and nulls out."""
