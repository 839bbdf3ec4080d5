"""What users call: solve, sweep and spectrum, and what they share."""
