import pytest


@pytest.fixture(scope="session")
def whisper(tmp_path_factory):
    """The folder of a small Whisper with random weights."""
    import torch
    import transformers

    torch.manual_seed(0)
    sizes = {"d_model": 24, "encoder_layers": 1, "decoder_layers": 1, "encoder_ffn_dim": 32, "decoder_ffn_dim": 32}
    folder = tmp_path_factory.mktemp("whisper")
    transformers.WhisperModel(transformers.WhisperConfig(**sizes, init_std=0.2)).save_pretrained(folder)
    return folder
