"""Reads the entries of the axes `book` and `programme`."""
