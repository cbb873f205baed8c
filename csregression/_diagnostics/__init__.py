"""The checks of a fit, their wording, and the remedies."""
