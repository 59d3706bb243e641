"""Estimation methods: each is a pure objective that serves every family."""
