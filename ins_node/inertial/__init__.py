"""Increments, strapdown, alignment, the error model and the filter."""
