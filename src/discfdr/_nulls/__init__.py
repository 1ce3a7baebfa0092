"""Null distributions: their text, their mass function and their support."""
