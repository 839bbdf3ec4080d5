"""This package finds the stationary state next to a given start, be that a minimum or a saddle."""
