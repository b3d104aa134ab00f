"""Runs a block under GNU Radio's scheduler. No other folder needs `gnuradio`."""
