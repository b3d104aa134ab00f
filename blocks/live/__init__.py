"""What a live stream needs around the blocks. `cqa serve` and the GNU Radio wrapper share it."""
