"""The audio systems that live audio runs on, behind one kind of device and stream."""
