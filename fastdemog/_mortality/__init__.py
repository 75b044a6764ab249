"""Age-specific mortality from individual records."""
