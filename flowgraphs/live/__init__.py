"""What `cqa serve` and GNU Radio share: a graph that is fed from outside, its bursts, levels and estimates."""
