"""Numba kernels of fastdemog: arrays in, arrays out. Private: any name here may change."""
