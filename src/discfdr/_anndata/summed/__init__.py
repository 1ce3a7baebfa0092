"""The tests on sums: by sample, or by side and stratum."""
