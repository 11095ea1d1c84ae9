"""The engine: measurements in, solutions out. `Navigator` is in `core`."""
