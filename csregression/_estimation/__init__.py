"""From a sample to an estimate of the slopes. Knows only arrays."""
