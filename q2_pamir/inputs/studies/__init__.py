"""A table with its metadata, and the designs that cannot be fitted."""
