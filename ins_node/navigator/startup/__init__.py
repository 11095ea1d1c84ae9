"""From the first sample to the state with which navigation starts."""
