"""The regressions of a Monte Carlo LTRE, from the means of cross-products alone."""
