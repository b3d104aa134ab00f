"""What a wideband signal is made of: its grid or band, taper, filter and adjacent channels."""
