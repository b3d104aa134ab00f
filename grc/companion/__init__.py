"""The block definitions for GNU Radio Companion, and where they go."""
