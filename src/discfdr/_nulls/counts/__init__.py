"""Laws of one count: hypergeometric, binomial, Poisson and negative binomial, and sums over strata."""
