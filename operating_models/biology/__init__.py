"""Processes that the models share, one to a file."""
