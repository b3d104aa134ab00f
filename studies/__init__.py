"""Sweeps and budgets over many channels, and the paper's figures."""

from ..common.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(__name__, {".sweeps.sweep": ["sweep"], ".budgets.budget": ["budget"]})
