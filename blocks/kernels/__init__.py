"""Array mathematics: jitted loops behind plain functions."""
