"""Checks a graph, and works out its parts and how it will run."""
