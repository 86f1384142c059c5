"""Small helpers that any package may use: validation, and text that is safe to show."""
