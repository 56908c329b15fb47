"""Sets two cubes side by side: which cells they share, and what differs between them."""
