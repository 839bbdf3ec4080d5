"""The kernel and the preconditioners on finite elements."""
