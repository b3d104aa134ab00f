"""The closed loop with real receivers: sounding, estimation, equalising and measuring."""
