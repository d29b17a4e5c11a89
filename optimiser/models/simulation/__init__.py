"""What every simulation shares: random draws, tallies, replications, stopping and statistics."""
