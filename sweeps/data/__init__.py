"""Readers of users' data files. If a file can be read two ways, they ask instead of guessing."""
