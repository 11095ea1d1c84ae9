"""One module per aid. Internal."""
