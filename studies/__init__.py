"""Sweeps, budgets, the paper's figures and plots."""
