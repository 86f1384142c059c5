"""Channel assignment: which track and channels hold the far end, and which the microphone."""
