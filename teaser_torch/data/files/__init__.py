"""Readers for the file formats that series come in."""
