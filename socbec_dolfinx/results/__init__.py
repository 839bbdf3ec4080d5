"""What the computations give, as plain records."""
