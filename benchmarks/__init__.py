"""Accuracy and speed beside the peers, in one run. docs/performance.md has the method."""
