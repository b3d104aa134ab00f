"""What follows the DACs: the hold, the filter and the amplifier."""
