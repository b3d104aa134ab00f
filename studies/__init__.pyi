# Written by `make stubs` from __init__.py and the parameter declarations. Do not edit.

from .sweeps.sweep import sweep as sweep
from .budgets.budget import budget as budget

__all__ = [
    "budget",
    "sweep",
]
