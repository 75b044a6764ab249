"""A whole study: reading it, checking it, and turning it into a job."""
