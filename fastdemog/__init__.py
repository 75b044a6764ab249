"""Fast, reproducible stochastic dynamics of structured populations."""
