"""From an array with known axes to the channel of each update."""
