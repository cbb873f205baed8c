"""What users hold: the two models, their options, their results, and what those return."""
