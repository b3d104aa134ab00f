"""Beams and powers from a channel estimate, and their product with the symbols."""
