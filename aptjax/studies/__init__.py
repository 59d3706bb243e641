"""Simulation studies: design, sampling, running, storage and summaries."""
