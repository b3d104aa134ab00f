"""Runs a plan: by plain calls, or in stages on threads, processes and hosts."""
