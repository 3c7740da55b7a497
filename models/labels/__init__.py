"""Priors on the labels: how the rows' clusters depend on each other, and on other columns."""
