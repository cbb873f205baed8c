"""The record of clean arrays, and curves on its sorted index. Knows only arrays."""
