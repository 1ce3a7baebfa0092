"""Laws of counts that vary between replicates, averaged over an uncertain dispersion."""
