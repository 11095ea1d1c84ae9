"""A run from files."""
