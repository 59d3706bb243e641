"""Numerical building blocks that JAX lacks."""
