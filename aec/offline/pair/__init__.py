"""Cleaning one microphone of one far end: the plan, the passes, and what is told of the result."""
