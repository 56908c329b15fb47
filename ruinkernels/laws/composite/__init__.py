"""Laws that are made of other laws."""
