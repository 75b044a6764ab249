"""The kinds of population model."""
