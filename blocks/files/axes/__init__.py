"""Which of a file's arrays is the channel, and what its axes mean."""
