"""From series to words, and from words to bags."""
