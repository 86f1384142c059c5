"""The kinds of session: where the far end comes from, where the cleaned microphone goes, and on which devices."""
