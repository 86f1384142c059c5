"""The page that shows what was done to a recording: its layout, players and plots."""
