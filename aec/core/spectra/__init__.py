"""Former paths of names that are now in `aec.core.constants`."""
