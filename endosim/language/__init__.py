"""What users declare, and the checks on it."""
