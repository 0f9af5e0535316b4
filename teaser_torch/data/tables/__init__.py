"""The one way from a table to its series, be it a file, a DataFrame or a live line."""
