"""The steps of reading a life table. `sweeps.data.life.read` puts them together."""
