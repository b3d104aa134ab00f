"""Where streams begin and end: symbols, arrays and recordings."""
