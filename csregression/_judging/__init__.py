"""The specification tests, the doubts about a fit, and its record. Knows arrays and names."""
