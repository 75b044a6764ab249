"""Asymptotic analysis of projection matrices."""

from fastdemog._asymptotics.analysis import analyse_matrices

__all__ = ["analyse_matrices"]
