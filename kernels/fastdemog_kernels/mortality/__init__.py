"""Likelihoods of individual records, and their sampler. Each lane holds one set of parameters: one chain."""
