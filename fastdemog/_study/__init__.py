"""From a study file or Python objects to one validated study."""
