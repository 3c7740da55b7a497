"""Inference: one algorithm a file, as pure functions over arrays, and the loops that drive them."""

from mixzoo.inference.kernel import CollapsedGibbs

__all__ = ["CollapsedGibbs"]
