"""Minimisation on the unit sphere: the methods, explicit stages, and the automatic route."""
