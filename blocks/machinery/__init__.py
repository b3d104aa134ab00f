"""What the blocks are built from. Nothing here is a block that a graph can hold."""
