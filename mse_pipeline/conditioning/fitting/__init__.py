"""Fitting each variant on the workers, and judging the result."""
