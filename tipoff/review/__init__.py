"""What people do with the scores: queries, the queue, verdicts and rules."""
