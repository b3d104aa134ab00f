"""Wideband blocks: OFDM through the same DACs."""
