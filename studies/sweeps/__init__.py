"""Monte Carlo over any settings, with its table and its picture."""
