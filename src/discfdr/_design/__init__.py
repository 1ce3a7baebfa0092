"""The samples of a study: their table and its checks, the design, and the groups of a comparison."""
