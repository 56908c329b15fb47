"""One solver for volatility, a Brownian term and the deficit at ruin, alone or together."""
