"""Audio files of every format: finding, reading, writing and safely replacing them. Nothing here knows of echo."""
