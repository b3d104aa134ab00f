"""Where channels and their estimates come from: drawn, read from a file, or fed live."""
