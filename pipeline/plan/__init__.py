"""What a result folder lacks, cut and packed into tasks."""
