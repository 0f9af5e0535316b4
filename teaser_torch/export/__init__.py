"""A trained model as the C runtime's structures, and as a folder of C sources."""
