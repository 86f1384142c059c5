"""The noise suppressor, with `denoise`: its features, its network, and the gains that they lead to."""
