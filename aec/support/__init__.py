"""Small helpers that any package may use: validation, warnings, and text that is safe to show."""
