"""A run's report: merged from its blocks', as text, and as a picture."""
