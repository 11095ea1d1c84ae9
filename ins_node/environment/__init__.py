"""The machine and the Python that `ins` runs on."""
