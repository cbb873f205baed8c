"""From formulas, frames and arrays to clean arrays. Knows patsy and pandas."""
