"""The tasks of a run, and the edges between them."""
