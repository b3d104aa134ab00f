"""What a block is: its base class, ports, declarations, and the timing of its updates."""
