"""Trains the residual echo suppressor, on the features that the real filter gives in simulated calls."""
