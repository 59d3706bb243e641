"""Samples of lifetimes: their container, validation, files and the bundled sets."""
