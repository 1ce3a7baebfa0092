"""From rows to sets of rows."""
