"""Users' own baselines and generators, derived from one formula each."""
