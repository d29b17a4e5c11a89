"""What is proved of a cluster without solving its queue: formulas, bounds and trends."""
