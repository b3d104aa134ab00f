"""What 3GPP lays down: channels and their grids, emission masks, and the limits on ACLR and EVM."""
