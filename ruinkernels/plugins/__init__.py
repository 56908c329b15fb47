"""What users' own code needs: to be loaded, known by its source, sent to workers, and blamed."""
