"""From estimates to intervals. Knows only arrays."""
