"""What one run hands on to the next: how it is saved, and how it becomes a prior."""
