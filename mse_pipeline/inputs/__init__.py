"""Readers of the files that a study names."""
