"""The vocabulary of study files: validated, immutable parts, and the expressions in them."""
