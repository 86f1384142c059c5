"""Cleaning recordings: one pair, a folder of them, or a stream of bytes."""
