"""Follows real receivers through a stream, and measures what they get."""
