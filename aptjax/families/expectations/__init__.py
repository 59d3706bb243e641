"""Integrals over a distribution: an adaptive rule for properties, and a fixed one for fitting."""
