"""The parts of reading a life table; `sweeps.data.life_tables` puts them together."""
