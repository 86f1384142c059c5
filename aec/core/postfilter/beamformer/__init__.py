"""One channel from a microphone array."""
