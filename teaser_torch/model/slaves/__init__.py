"""The slaves: class scores for each snapshot."""
