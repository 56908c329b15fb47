"""Planning: finding the work that a result folder lacks, and dividing it into tasks."""
