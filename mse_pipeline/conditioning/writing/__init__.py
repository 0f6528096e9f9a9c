"""A fit's files, its summary, and its report with the charts."""
