"""Several people's tracks, each without the others.

`track` measures every track once. `search` finds the `moments` that two tracks share, `order` says which of them heard
each sound first, and `links` who is therefore heard where. `ownership` masks a track down to its own speaker, which
makes the `reference` by which `cleaner` cancels them from the other tracks. `process` does it all for files.
"""
