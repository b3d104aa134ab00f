"""GNU Radio blocks and their Companion definitions."""
