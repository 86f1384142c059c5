"""Stages that watch the two ends and change nothing: where the echo lies, and how much of it is removed."""
