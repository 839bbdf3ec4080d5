"""Grids, finite element spaces, fields on them, and the choice of resolution."""
