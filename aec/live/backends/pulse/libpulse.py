"""The few declarations of PulseAudio's client library that the streams need. PipeWire serves it too."""

import ctypes
import functools
from ctypes import c_char_p, c_int, c_int64, c_size_t, c_uint8, c_uint32, c_void_p
from types import SimpleNamespace

FLOAT32LE = 5
CONTEXT_READY, STREAM_READY = 4, 2  # lower states lead up to these, and higher ones are failures
NO_AUTOSPAWN = 0x1
DONT_MOVE, ADJUST_LATENCY, EARLY_REQUESTS = 0x200, 0x2000, 0x4000
SERVER_CHOOSES = 0xFFFFFFFF

DataCallback = ctypes.CFUNCTYPE(None, c_void_p, c_size_t, c_void_p)
NotifyCallback = ctypes.CFUNCTYPE(None, c_void_p, c_void_p)


class SampleSpec(ctypes.Structure):
    _fields_ = ("format", c_int), ("rate", c_uint32), ("channels", c_uint8)


class BufferAttr(ctypes.Structure):
    _fields_ = tuple((name, c_uint32) for name in ("maxlength", "tlength", "prebuf", "minreq", "fragsize"))


_P = c_void_p
# The result's type, then the arguments'.
_SIGNATURES: dict[str, tuple] = {
    "threaded_mainloop_new": (_P,),
    "threaded_mainloop_get_api": (_P, _P),
    "threaded_mainloop_start": (c_int, _P),
    "threaded_mainloop_lock": (None, _P),
    "threaded_mainloop_unlock": (None, _P),
    "threaded_mainloop_stop": (None, _P),
    "threaded_mainloop_free": (None, _P),
    "context_new": (_P, _P, c_char_p),
    "context_connect": (c_int, _P, c_char_p, c_int, _P),
    "context_get_state": (c_int, _P),
    "context_errno": (c_int, _P),
    "context_disconnect": (None, _P),
    "context_unref": (None, _P),
    "proplist_from_string": (_P, c_char_p),
    "proplist_free": (None, _P),
    "stream_new_with_proplist": (_P, _P, c_char_p, _P, _P, _P),
    "stream_connect_record": (c_int, _P, c_char_p, _P, c_int),
    "stream_connect_playback": (c_int, _P, c_char_p, _P, c_int, _P, _P),
    "stream_get_state": (c_int, _P),
    "stream_get_buffer_attr": (ctypes.POINTER(BufferAttr), _P),
    "stream_set_read_callback": (None, _P, DataCallback, _P),
    "stream_set_write_callback": (None, _P, DataCallback, _P),
    "stream_set_underflow_callback": (None, _P, NotifyCallback, _P),
    "stream_peek": (c_int, _P, _P, _P),
    "stream_drop": (c_int, _P),
    "stream_writable_size": (c_size_t, _P),
    "stream_write": (c_int, _P, _P, c_size_t, _P, c_int64, c_int),
    "stream_unref": (None, _P),
    "strerror": (c_char_p, c_int),
}


@functools.cache
def load() -> SimpleNamespace:
    """The functions, without their `pa_` prefix. The library is there wherever `pactl` is."""
    library = ctypes.CDLL("libpulse.so.0")
    return SimpleNamespace(
        **{name: ctypes.CFUNCTYPE(*types)((f"pa_{name}", library)) for name, types in _SIGNATURES.items()}
    )
