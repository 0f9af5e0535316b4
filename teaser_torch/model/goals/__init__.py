"""What a model aims for, and the labelled predictions on which a stopping rule is judged."""
