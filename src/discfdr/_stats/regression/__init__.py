"""The regression of counts on any design. `test` reads from top to bottom; docs/methods.md has the model."""
