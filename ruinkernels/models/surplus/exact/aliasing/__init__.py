"""The aliasing error that claims on or near a lattice leave in a solution on wide elements."""
