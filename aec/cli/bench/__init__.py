"""`aec bench`: the command, and the measuring behind it."""
