"""What a Python program uses: the estimator, streams and model files."""
