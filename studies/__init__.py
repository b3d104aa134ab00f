"""Sweeps, budgets, the paper's figures and plots. The `cqa` commands are their public face."""
