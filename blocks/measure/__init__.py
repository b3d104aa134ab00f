"""Rates, EVM and bit errors, as measured from the samples and as predicted."""
