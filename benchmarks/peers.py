"""Other echo cancellers, each as `engine(far, mic, rate) -> out` on float samples, in 10 ms frames."""

import ctypes
import ctypes.util

import numpy as np
import soxr

SPEEX_ECHO_SET_SAMPLING_RATE = SPEEX_PREPROCESS_SET_ECHO_STATE = 24
FULL_SCALE = 32768


def aec3(far: np.ndarray, mic: np.ndarray, rate: int, denoise: bool = False) -> np.ndarray:
    """WebRTC's AEC3, as LiveKit ships it."""
    from livekit import rtc

    module, step = rtc.AudioProcessingModule(echo_cancellation=True, noise_suppression=denoise), rate // 100
    far, mic, out = _int16(far), _int16(mic), np.zeros(len(mic))
    for start in range(0, len(mic) - step + 1, step):
        span = slice(start, start + step)
        module.process_reverse_stream(rtc.AudioFrame(far[span].tobytes(), rate, 1, step))
        frame = rtc.AudioFrame(bytearray(mic[span].tobytes()), rate, 1, step)
        module.process_stream(frame)
        out[span] = np.frombuffer(frame.data, np.int16)
    return out / FULL_SCALE


def speex(
    far: np.ndarray, mic: np.ndarray, rate: int, suppress: bool = True, tail_ms: int = 256, frame_ms: int = 10
) -> np.ndarray:
    """SpeexDSP's filter, with or without the preprocessor that suppresses what is left."""
    name = ctypes.util.find_library("speexdsp")
    if name is None:
        raise SystemExit("SpeexDSP is missing. On Debian or Ubuntu: apt install libspeexdsp1")
    library, pointer, step = ctypes.CDLL(name), ctypes.c_void_p, rate * frame_ms // 1000
    library.speex_echo_state_init.restype = library.speex_preprocess_state_init.restype = pointer
    echo = pointer(library.speex_echo_state_init(step, rate * tail_ms // 1000))
    post = pointer(library.speex_preprocess_state_init(step, rate))
    library.speex_echo_ctl(echo, SPEEX_ECHO_SET_SAMPLING_RATE, ctypes.byref(ctypes.c_int(rate)))
    library.speex_preprocess_ctl(post, SPEEX_PREPROCESS_SET_ECHO_STATE, echo)
    far, mic, out = _int16(far), _int16(mic), np.zeros(len(mic), np.int16)
    mic_at, far_at, out_at = mic.ctypes.data, far.ctypes.data, out.ctypes.data
    for offset in range(0, out.itemsize * (len(mic) - step + 1), out.itemsize * step):
        frame = pointer(out_at + offset)
        library.speex_echo_cancellation(echo, pointer(mic_at + offset), pointer(far_at + offset), frame)
        if suppress:
            library.speex_preprocess_run(post, frame)
    library.speex_preprocess_state_destroy(post)
    library.speex_echo_state_destroy(echo)
    return out / FULL_SCALE


def rnnoise(far: np.ndarray, mic: np.ndarray, rate: int) -> np.ndarray:
    """It removes noise only, and ignores `far`."""
    from pyrnnoise import rnnoise as library

    state, samples = library.create(), _int16(soxr.resample(mic, rate, library.SAMPLE_RATE))
    frames = np.split(samples, range(library.FRAME_SIZE, len(samples), library.FRAME_SIZE))
    out = np.concatenate([library.process_mono_frame(state, frame)[0] for frame in frames])
    library.destroy(state)
    return np.resize(soxr.resample(out / FULL_SCALE, library.SAMPLE_RATE, rate), len(mic))


def _int16(samples: np.ndarray) -> np.ndarray:
    return np.clip(np.round(samples * FULL_SCALE), -FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
