"""Runs a block under GNU Radio's scheduler. Nothing else imports `gnuradio`."""
