"""From a study to a graph: parameters, environments, and the population that they move."""
