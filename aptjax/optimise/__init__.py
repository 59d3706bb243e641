"""A multi-start trust-region method for one box-constrained function.

It knows nothing of lifetimes, and takes any number of parameters. Begin at `multistart.minimise`.
"""
