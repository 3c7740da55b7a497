"""Priors on the weights."""
