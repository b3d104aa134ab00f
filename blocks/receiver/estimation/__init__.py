"""Pilots, and the channel that they show."""
