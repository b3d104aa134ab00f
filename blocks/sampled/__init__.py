"""The blocks that only a sampled waveform needs: a user's own samples in time, over multipath."""
