"""Recordings as people and robots leave them, as one stream. See docs/input-files.md."""
