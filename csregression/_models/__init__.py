"""The models, their results, and the objects that those return. Knows pandas and statsmodels."""
