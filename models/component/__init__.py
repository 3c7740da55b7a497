"""A NumPyro function as a family of components."""
