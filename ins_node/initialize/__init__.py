"""The initializer: a robust least-squares fit over a window, through the aids' own models."""
