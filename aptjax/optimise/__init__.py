"""A multi-start trust-region method for many box-constrained problems at once.

It knows nothing of lifetimes, and takes any number of parameters. Begin at `multistart.minimise`.
"""
