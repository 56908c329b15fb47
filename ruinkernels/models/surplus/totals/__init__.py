"""The present value of one period's claims: its tail at given places, or as a table."""
