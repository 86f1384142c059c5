"""Audio files of every format: finding, reading and writing them. Nothing here knows of echo."""
