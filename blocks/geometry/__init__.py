"""Where the antennas and the users are, and where the power goes by angle."""
