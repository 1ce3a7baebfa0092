"""Reading an expression matrix, and telling what it holds."""
