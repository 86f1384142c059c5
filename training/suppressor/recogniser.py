"""What a speech recogniser makes of a sound, before it decides on words: the output of Whisper's encoder."""

import torch
import transformers
from torch import Tensor
from torch.nn import functional

from training import task

LEVEL = 0.05


class Recogniser:
    """`name` is a model on the Hugging Face hub, or a folder."""

    def __init__(self, name: str) -> None:
        whisper = transformers.WhisperModel.from_pretrained(name, attn_implementation="eager")  # faster on a CPU
        self.encoder = whisper.encoder.requires_grad_(False).to(torch.bfloat16 if task.HAS_BFLOAT16 else torch.float32)
        self.mel = torch.tensor(transformers.WhisperFeatureExtractor().mel_filters.T, dtype=torch.float32)

    def encode(self, sounds: Tensor) -> Tensor:
        """Whisper's own steps at 16 kHz, but with gradients, and without padding each sound to 30 s."""
        sounds = sounds * (LEVEL / sounds.std(dim=1, keepdim=True))
        spectra = torch.stft(sounds, 400, 160, window=torch.hann_window(400), return_complex=True)[..., :-1]
        mel = torch.log10(self.mel @ (spectra.real**2 + spectra.imag**2) + 1e-10)
        mel = torch.maximum(mel, mel.detach().amax(dim=(1, 2), keepdim=True) - 8) / 4 + 1
        return self._layers(mel.to(self.encoder.dtype)).float()

    def _layers(self, mel: Tensor) -> Tensor:
        encoder = self.encoder
        hidden = functional.gelu(encoder.conv2(functional.gelu(encoder.conv1(mel)))).mT
        hidden = hidden + encoder.embed_positions.weight[: hidden.shape[1]]
        for layer in encoder.layers:
            hidden = layer(hidden, None)
        return encoder.layer_norm(hidden)
