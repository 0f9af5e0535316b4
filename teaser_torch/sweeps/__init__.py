"""The jobs of a sweep: what makes two the same, and the folders that hold their results."""
