"""The capital or the loading that meets a target, at each point of a cube."""
