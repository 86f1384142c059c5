"""Each track's own speaker is the `reference` by which a `canceller` takes them out of the other tracks."""
