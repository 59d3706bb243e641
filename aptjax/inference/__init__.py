"""Fits at the host level, and what can be concluded from them."""
