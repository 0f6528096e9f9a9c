"""An assessment file and its tables, read and checked."""
