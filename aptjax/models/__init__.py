"""Models: what stands between a fit's parameters and each row's distribution."""
