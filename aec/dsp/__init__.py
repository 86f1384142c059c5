"""Signal processing outside the core, shared by streams, files and live audio. It knows nothing of echo."""
