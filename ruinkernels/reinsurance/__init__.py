"""Treaties, and what they leave of a claim law."""
