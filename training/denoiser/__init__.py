"""Trains the denoiser, on talkers and noises that are mixed anew for every step."""
