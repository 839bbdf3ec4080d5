"""The kernel and the preconditioner on plane waves."""
