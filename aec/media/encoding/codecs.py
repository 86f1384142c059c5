"""Choosing FFmpeg's encoder for a track: the one that the input had, wherever the format's players take it."""

import contextlib
from pathlib import Path
from typing import NamedTuple

import av

from aec.media.decoding.events import OPUS_RATES
from aec.media.encoding.coding import Coding
from aec.media.encoding.sndfile import ogg_codec
from aec.media.recording import is_float

MUXERS = {".mov": "mov", ".webm": "webm"}
MUXERS |= dict.fromkeys([".mka", ".mkv"], "matroska") | dict.fromkeys([".m4a", ".m4v", ".mp4"], "mp4")
MUXERS |= dict.fromkeys([".oga", ".ogg", ".opus"], "ogg")
_LOSSY = "aac", "ac3", "eac3", "mp3", "opus"
_LOSSLESS = "alac", "flac", "tta", "wavpack"
_AT_HOME = {"matroska": _LOSSY + _LOSSLESS, "mov": ("aac", "alac"), "mp4": ("aac", "alac"), "webm": ("opus",)}
_ENCODERS = {"mp3": "libmp3lame", "opus": "libopus"}
_PCM = {"PCM_24": "pcm_s24le", "PCM_32": "pcm_s32le", "FLOAT": "pcm_f32le", "DOUBLE": "pcm_f64le"}
# Those that all the lossless encoders take.
_LAYOUTS = "mono", "stereo", "3.0", "4.0", "5.0", "5.1", "6.1(back)", "7.1(wide)"


class Codec(NamedTuple):
    name: str  # of the format, and not of its encoder
    rate: int
    layout: str
    subtype: str  # libsndfile's name for its sample format. A lossy one has none
    bit_rate: int
    options: dict[str, str]

    @property
    def encoder(self) -> str:
        return _ENCODERS.get(self.name, self.name)

    def configure(self, context: av.AudioCodecContext) -> None:
        context.rate, context.layout, context.options = self.rate, self.layout, dict(self.options)
        context.bit_rate = self.bit_rate
        wanted = "flt" if is_float(self.subtype) else "s16" if self.subtype == "PCM_16" else "s32"
        formats = context.codec.audio_formats or []
        context.format = next((each for each in formats if self.subtype and each.packed.name == wanted), formats[0])


def choose_codec(path: Path, coding: Coding) -> Codec:
    """The first that can hold the sound. In the input's own format, players must already know its codec."""
    muxer, pcm = MUXERS[path.suffix.lower()], _PCM.get(coding.subtype, "pcm_s16le")
    lossless, same_format = not coding.channel_bit_rate, MUXERS.get(coding.suffix) == muxer
    if muxer == "ogg":
        names = [ogg_codec(path, coding) or ""]
    else:
        writable = coding.codec in _LOSSY + _LOSSLESS or coding.codec.startswith("pcm_")
        names = [coding.codec] * (writable and (same_format or coding.codec in _AT_HOME[muxer]))
        names += {
            "matroska": [*[pcm] * (coding.bits > 24), "flac", pcm],
            "mov": [*["aac"] * (not lossless), pcm],
            "mp4": ["aac", "alac"],
            "webm": ["opus"],
        }[muxer]
    for name in names:
        for layout in _layouts(name, muxer, coding):
            if _opens(codec := _codec(name, layout, muxer, coding)):
                return codec
    raise ValueError(f"The format of {path} cannot hold {coding.channels} channels. Use .wav.")


def _layouts(name: str, muxer: str, coding: Coding) -> list[str]:
    """A lossy codec keeps only the bass of a subwoofer's channel, so it gets surround sound only if it had that."""
    own = ["+".join(coding.speakers)] * bool(coding.speakers)
    if name in _LOSSY and coding.channels > 2 and (name, muxer) != ("opus", "ogg"):
        return own * (name == coding.codec)
    return own + list(_LAYOUTS[coding.channels - 1 : coding.channels])


def _codec(name: str, layout: str, muxer: str, coding: Coding) -> Codec:
    if name not in _LOSSY:
        capped = coding.bits > 24 and not name.startswith("pcm_") and name != "wavpack"
        subtype = "PCM_24" if capped else coding.subtype if coding.bits > 16 else "PCM_16"
        return Codec(name, coding.rate, layout, subtype, 0, {})
    options, rate, bit_rate = {}, coding.rate, coding.bit_rate(name)
    if name == "aac":  # its search for noise to replace would make up samples
        options = {"aac_pns": "0"}
    if name == "opus":
        rate = rate if rate in OPUS_RATES and muxer != "mp4" else 48000  # FFmpeg's MP4 mistimes the others
        bit_rate = min(bit_rate, 256000 * coding.channels)
        if coding.channels > 2:  # 255 has each for itself, and none a subwoofer's
            options = {"mapping_family": "1" if coding.speakers and coding.codec == name else "255"}
    return Codec(name, rate, layout, "", bit_rate, options)


def _opens(codec: Codec) -> bool:
    """Only an encoder itself knows which rates and layouts it takes."""
    with contextlib.suppress(av.FFmpegError, ValueError):
        context = av.CodecContext.create(codec.encoder, "w")
        assert isinstance(context, av.AudioCodecContext)
        codec.configure(context)
        context.open()
        return True
    return False
