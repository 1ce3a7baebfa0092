"""The sample sheet: which observations are replicates, of what, and in which blocks. Every test reads it here."""
