"""Readers of the files in a recording folder. Each streams, and gives records."""
