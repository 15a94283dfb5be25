"""A module for each benchmark, laid out like a command."""
