"""The tests, a module each: read the columns, name the null law of each row, and write the result."""
