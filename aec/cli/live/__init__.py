"""`aec live` with its modes, `aec record`, and their status line."""
