"""What users touch: the model, its results, their tables and their plots."""
