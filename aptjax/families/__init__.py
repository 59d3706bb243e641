"""Distributions, the families that they belong to, and generators of new families."""

# It gives composed families their names, which one that was unpickled needs too.
from aptjax.families import catalogue as catalogue
