"""ZeroMQ sockets and what travels on them: our own frames, and GNU Radio's."""
