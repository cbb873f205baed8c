"""From any engine's scores to covariances, tests, intervals and the record of a fit."""
