"""What a Python program uses, and the queues between it and the audio."""
