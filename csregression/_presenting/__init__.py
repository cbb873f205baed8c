"""The summary, tables and figures."""
