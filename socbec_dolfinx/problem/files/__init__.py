"""A problem as a file, and back."""
