"""Sets that need no file from the user: the archives, and generated ones."""
