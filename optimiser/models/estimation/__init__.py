"""From simulated totals to an answer: replications, run length, metrics and confidence intervals."""
