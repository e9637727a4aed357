"""What a dual-homed customer loses when its traffic moves from one PE to the other."""
