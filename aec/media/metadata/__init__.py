"""Carrying a recording's tags, cover, chapters and timecode over to the file that is made from it."""
