"""Finding how two recordings lie against each other in time."""
