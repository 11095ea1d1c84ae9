"""The one place that changes modes and resets the filter."""
