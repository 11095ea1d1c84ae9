"""The best track that a whole recording allows: see docs/smoothing.md."""
