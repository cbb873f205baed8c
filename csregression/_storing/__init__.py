"""The saved format and its migrations. Knows plain values, and the records that they fill."""
