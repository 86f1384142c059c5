"""From a file's bytes to samples, each at its true time, with a note of all that was wrong on the way."""
