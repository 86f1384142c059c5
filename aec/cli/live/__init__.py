"""`aec live`: the command, its modes and its status line."""
