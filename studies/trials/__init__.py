"""One point of a study: its settings, its run over many channels, and its figures."""
