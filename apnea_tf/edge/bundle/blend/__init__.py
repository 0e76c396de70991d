"""Joins bundles that each read one source into a bundle that takes any of them."""
