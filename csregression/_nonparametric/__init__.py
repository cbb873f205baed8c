"""From a sorted index to curves. Knows only arrays."""
