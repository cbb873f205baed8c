"""Estimates of F at given slopes, the table of a smooth F, and the pilot logit."""
