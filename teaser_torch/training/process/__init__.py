"""The processes of a fit: its ranks, its signals, and the state that a Trainer changes."""
