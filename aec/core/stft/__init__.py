"""From samples to spectra and back: the STFT, the microphone's frame and the reference's ring buffer."""
