"""The aggregate claims of one period: their tail at given levels, as a table, or as quantiles."""
