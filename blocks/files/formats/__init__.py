"""The arrays in a file, whatever its format, and files that are written safely."""
