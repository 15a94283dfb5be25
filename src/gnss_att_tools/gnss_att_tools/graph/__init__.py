"""Starts the nodes as processes, and watches them."""
