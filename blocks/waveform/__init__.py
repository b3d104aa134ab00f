"""What an OFDM signal is made of: its grid, taper, filter and adjacent channels."""
