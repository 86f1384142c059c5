"""From samples to a file that is as good as the one they came from. `media.encoder` is the way in."""
