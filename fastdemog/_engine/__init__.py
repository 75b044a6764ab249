"""From a study to the job that simulates it."""
