"""The tests, each from arrays to a `TestResult`. `table` lists them."""
