"""The tests that go cell by cell, on the sparse matrix."""
