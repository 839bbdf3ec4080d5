"""The `socbec` command."""
