"""A PipeWire or PulseAudio server: its streams, its control, and our virtual devices in it."""
