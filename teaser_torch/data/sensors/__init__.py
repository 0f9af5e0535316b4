"""What a model remembers of its sensor, and how new points are checked against that."""
