"""This year's limits, from a tested procedure and a table of real observations.
The checks for exceptional circumstances belong here too."""
