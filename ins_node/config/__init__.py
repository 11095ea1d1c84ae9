"""The parameter schema, parameter files and presets."""
