"""What a detector makes of each stride of a stream: the odds of an event, and its label."""
