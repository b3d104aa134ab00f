"""Evaluates points side by side: on the local cores, or on a cluster."""
