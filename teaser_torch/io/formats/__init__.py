"""Readers of the formats that are no delimited table, one file for each."""
