"""Stages that keep the subband filter on a path that drifts, jumps or changes."""
