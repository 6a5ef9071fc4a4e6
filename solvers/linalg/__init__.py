"""Sparse LU and LDLᵀ factorizations."""
