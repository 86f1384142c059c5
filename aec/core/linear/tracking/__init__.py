"""What keeps the subband filter's taps on an echo that drifts, jumps, or arrives more than once."""
