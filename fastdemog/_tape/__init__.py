"""From a graph of arithmetic to a tape that the precompiled machine runs. It knows nothing of populations."""
