"""The canceller on audio devices.

A session runs one of the routes. Whenever it has devices and a use for them, it opens a stream group: streams, which
only move samples, and one thread that synchronises the far end with the microphone and cancels. Other threads do the
disk's work, and the session's own thread polls them all. A block is a float32 array of `(frames, channels)`.
"""
