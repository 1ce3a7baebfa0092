"""Laws of a statistic over the arrangements of a row's values."""
