"""From what the user brought to clean arrays."""
