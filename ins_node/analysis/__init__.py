"""The report, the comparison with a reference, and the Allan analysis."""
