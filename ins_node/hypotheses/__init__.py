"""The bank of hypotheses: what spawns, scores and ends one, and their mixture."""
