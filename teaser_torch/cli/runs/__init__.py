"""What `teaser-train` does: its config, its data, and a run of each estimator."""
