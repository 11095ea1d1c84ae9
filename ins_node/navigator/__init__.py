"""The engine: measurements in, solutions out."""
