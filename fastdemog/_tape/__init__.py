"""Formulas as graphs, and their lowering to tapes of kernel operations."""
