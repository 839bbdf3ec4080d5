"""Plane waves on a box, for a gas that keeps off its walls."""
