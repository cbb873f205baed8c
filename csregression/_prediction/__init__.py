"""From a question to its record and its limits, by the table of F."""
