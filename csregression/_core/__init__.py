"""The sample, the model's terms, the named laws and the searches. Knows only arrays."""
