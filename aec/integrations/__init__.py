"""Adapters for voice-agent frameworks, each needing the extra of its name, and the parts that they share."""
