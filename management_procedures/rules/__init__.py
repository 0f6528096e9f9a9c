"""The built-in rules. Each is one file."""
