"""Model files, and the names and migrations that keep old ones readable."""
