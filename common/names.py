"""Words that reports, tables and plots share."""

# A transmitter's watts by where they go: a report's keys, and their names. Other RF: mixers, filters, oscillator.
WATTS = {"dac_w": "DACs", "link_w": "links", "dsp_w": "arithmetic", "amplifier_w": "amplifiers", "other_w": "other RF"}
