"""The least x from which a probability stays at or below a target."""
