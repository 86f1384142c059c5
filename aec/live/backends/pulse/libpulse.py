"""The few declarations of PulseAudio's client library that are needed. PipeWire serves it too."""

import ctypes
import functools
from ctypes import c_char_p, c_int, c_int64, c_size_t, c_ssize_t, c_uint8, c_uint32, c_uint64, c_void_p
from types import SimpleNamespace
from typing import Any

FLOAT32LE = 5
CONTEXT_READY, STREAM_READY = 4, 2  # lower states lead up to these, and higher ones are failures
OPERATION_RUNNING = 0
NO_AUTOSPAWN = 0x1
DONT_MOVE, ADJUST_LATENCY, EARLY_REQUESTS = 0x200, 0x2000, 0x4000
DEVICES_STREAMS_MODULES_AND_DEFAULTS = 0x9F  # a subscription's mask
SERVER_CHOOSES = NO_INDEX = 0xFFFFFFFF
MAX_CHANNELS = 32

_P = c_void_p
NotifyCallback = ctypes.CFUNCTYPE(None, _P, _P)
NumberCallback = ctypes.CFUNCTYPE(None, _P, c_uint32, _P)
EventCallback = ctypes.CFUNCTYPE(None, _P, c_int, c_uint32, _P)
TimeCallback = ctypes.CFUNCTYPE(None, _P, _P, _P, _P)
InfoCallback = ctypes.CFUNCTYPE(None, _P, _P, _P)
ListCallback = ctypes.CFUNCTYPE(None, _P, _P, c_int, _P)


def _structure(**fields: type) -> type[ctypes.Structure]:
    return type("Structure", (ctypes.Structure,), {"_fields_": tuple(fields.items())})


SampleSpec = _structure(format=c_int, rate=c_uint32, channels=c_uint8)
BufferAttr = _structure(maxlength=c_uint32, tlength=c_uint32, prebuf=c_uint32, minreq=c_uint32, fragsize=c_uint32)
PerChannel = _structure(channels=c_uint8, values=c_uint32 * MAX_CHANNELS)  # a channel map, or a volume
_LAYOUT = {"spec": SampleSpec, "map": PerChannel}
_STREAM: dict[str, Any] = {
    "index": c_uint32,
    "name": c_char_p,
    "module": c_uint32,
    "client": c_uint32,
    "device": c_uint32,
    **_LAYOUT,
}
_TRANSPORT: dict[str, Any] = {"buffer_us": c_uint64, "device_us": c_uint64, "resampler": c_char_p, "driver": c_char_p}

# The library allocates these and only ever adds fields at their ends, so their beginnings are enough.
ServerInfo = _structure(
    user=c_char_p, host=c_char_p, version=c_char_p, name=c_char_p, spec=SampleSpec, sink=c_char_p, source=c_char_p
)
ModuleInfo = _structure(index=c_uint32, name=c_char_p, arguments=c_char_p)
DeviceInfo = _structure(  # a sink, with its monitor; or a source, with the sink that it monitors
    name=c_char_p,
    index=c_uint32,
    description=c_char_p,
    **_LAYOUT,
    module=c_uint32,
    volume=PerChannel,
    mute=c_int,
    monitor=c_uint32,
    monitor_name=c_char_p,
    latency_us=c_uint64,
    driver=c_char_p,
    flags=c_int,
    properties=_P,
)
SinkInputInfo = _structure(**_STREAM, volume=PerChannel, **_TRANSPORT, mute=c_int, properties=_P, corked=c_int)
SourceOutputInfo = _structure(**_STREAM, **_TRANSPORT, properties=_P, corked=c_int)

# The result's type, then the arguments'.
_SIGNATURES: dict[str, tuple] = {
    "mainloop_new": (_P,),
    "mainloop_get_api": (_P, _P),
    "mainloop_iterate": (c_int, _P, c_int, _P),
    "mainloop_free": (None, _P),
    "context_new": (_P, _P, c_char_p),
    "context_connect": (c_int, _P, c_char_p, c_int, _P),
    "context_get_state": (c_int, _P),
    "context_errno": (c_int, _P),
    "context_disconnect": (None, _P),
    "context_unref": (None, _P),
    "context_rttime_new": (_P, _P, c_uint64, TimeCallback, _P),
    "context_rttime_restart": (None, _P, _P, c_uint64),
    "context_set_subscribe_callback": (None, _P, EventCallback, _P),
    "context_subscribe": (_P, _P, c_int, NumberCallback, _P),
    "context_get_server_info": (_P, _P, InfoCallback, _P),
    **{
        f"context_get_{kind}_info_list": (_P, _P, ListCallback, _P)
        for kind in ("module", "sink", "source", "sink_input", "source_output")
    },
    "context_load_module": (_P, _P, c_char_p, c_char_p, NumberCallback, _P),
    "context_unload_module": (_P, _P, c_uint32, NumberCallback, _P),
    "context_move_sink_input_by_name": (_P, _P, c_uint32, c_char_p, NumberCallback, _P),
    "context_move_source_output_by_name": (_P, _P, c_uint32, c_char_p, NumberCallback, _P),
    "operation_get_state": (c_int, _P),
    "operation_cancel": (None, _P),
    "operation_unref": (None, _P),
    "proplist_from_string": (_P, c_char_p),
    "proplist_gets": (c_char_p, _P, c_char_p),
    "proplist_free": (None, _P),
    "stream_new_with_proplist": (_P, _P, c_char_p, _P, _P, _P),
    "stream_connect_record": (c_int, _P, c_char_p, _P, c_int),
    "stream_connect_playback": (c_int, _P, c_char_p, _P, c_int, _P, _P),
    "stream_get_state": (c_int, _P),
    "stream_get_buffer_attr": (ctypes.POINTER(BufferAttr), _P),
    "stream_set_buffer_attr": (_P, _P, _P, _P, _P),
    "stream_set_underflow_callback": (None, _P, NotifyCallback, _P),
    "stream_peek": (c_int, _P, _P, _P),
    "stream_drop": (c_int, _P),
    "stream_readable_size": (c_size_t, _P),
    "stream_writable_size": (c_ssize_t, _P),
    "stream_write": (c_int, _P, _P, c_size_t, _P, c_int64, c_int),
    "stream_unref": (None, _P),
    "rtclock_now": (c_uint64,),
    "strerror": (c_char_p, c_int),
}


@functools.cache
def load() -> SimpleNamespace:
    """The functions, without their `pa_` prefix."""
    try:
        library = ctypes.CDLL("libpulse.so.0")
    except OSError:
        raise OSError(
            "PipeWire and PulseAudio are reached through libpulse. Install it with `sudo apt install libpulse0` "
            "(Debian, Ubuntu) or `sudo dnf install pulseaudio-libs` (Fedora)."
        ) from None
    return SimpleNamespace(
        **{name: ctypes.CFUNCTYPE(*types)((f"pa_{name}", library)) for name, types in _SIGNATURES.items()}
    )
