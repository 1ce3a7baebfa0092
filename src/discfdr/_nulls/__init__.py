"""Null laws: their text, their mass function and their support."""
