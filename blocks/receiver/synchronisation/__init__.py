"""Finds a known waveform in received samples: its delay and its carrier offset."""
