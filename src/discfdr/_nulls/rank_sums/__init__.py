"""Laws of rank sums, exact and approximate. docs/rank-sums.md derives them."""
