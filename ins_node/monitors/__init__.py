"""Checks that compare measurements with each other, without the filter's help."""
