"""Moves blocks between the streams and the cancelling thread, and keeps streams on different clocks in step."""
