"""Distributions, the families that they belong to, and generators of new families."""
