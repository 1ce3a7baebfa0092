"""π₀ estimators and FDR procedures on arrays: p-values and nulls in, estimates out."""
