"""Lowers the peaks of a wideband signal ahead of the DACs, so that the amplifiers need less back-off."""
