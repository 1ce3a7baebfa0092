"""The tests on sums: by sample, or by group and stratum."""
