"""The law of a year's net loss on an even lattice, by fast Fourier transforms."""
