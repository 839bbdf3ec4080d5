"""Minimisation on the unit sphere: its geometry, and the methods as generators of iterates."""
