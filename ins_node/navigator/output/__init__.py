"""From the filter's state to the rows that are published."""
