"""The claim laws that a definition can name."""
