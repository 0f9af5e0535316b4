"""The C99 runtime that streams and exported programs share, and its structures in Python."""
