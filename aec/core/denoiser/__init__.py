"""The last stage, with `denoise`: a network that removes the noise of the room, with its inputs and weights."""
