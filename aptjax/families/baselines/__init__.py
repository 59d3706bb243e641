"""Baseline families, a file each."""
