"""Ambiguity resolution that weighs every direction on the sphere of the known length. See docs/baseline.md."""
