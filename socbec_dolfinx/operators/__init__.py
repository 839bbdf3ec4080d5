"""E, A, E'', J and M on a space: matrix-free or assembled, with their preconditioners."""
