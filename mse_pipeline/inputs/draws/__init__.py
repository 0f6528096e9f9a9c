"""Posterior draws, as the tools that make them write them."""
