"""Checking a file's bytes against its format, to learn what decoders keep quiet about.

They stop at the end of the first of two joined files, believe wrong headers, and take a cut for the end.
"""
