"""Stamps, units, mounting and plausibility. Internal."""
