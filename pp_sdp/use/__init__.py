"""What users do with a net before and after a run."""
