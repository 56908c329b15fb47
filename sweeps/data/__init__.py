"""Readers of users' data files. Where a file can be read two ways, they ask and do not guess."""
