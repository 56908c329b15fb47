"""A cube whose chunks are computed when they are asked for."""
