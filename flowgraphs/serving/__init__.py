"""`cqa serve`: the base station between live ZeroMQ peers."""
