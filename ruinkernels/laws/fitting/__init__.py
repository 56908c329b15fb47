"""From observed claims to a law, and how well that law describes them."""
