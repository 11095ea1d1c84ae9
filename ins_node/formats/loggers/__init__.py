"""Files as loggers write them, told apart by their content. See docs/input-files.md."""
