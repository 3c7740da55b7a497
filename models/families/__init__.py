"""Families of components, one a file."""
