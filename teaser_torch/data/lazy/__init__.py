"""Sets that are larger than memory."""
