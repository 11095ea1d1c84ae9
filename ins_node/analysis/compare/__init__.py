"""`ins compare`: a trajectory against a reference or fixes."""
