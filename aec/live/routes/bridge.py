"""Between two loopback devices: a program plays into one, and records from the other.

PortAudio tells of no change, and learns of one only with every stream closed. So another process enumerates the
devices, and the streams are closed only when there is a better choice.
"""

import contextlib
import dataclasses
import re
import time

from aec.config import Config
from aec.dsp.resampler import Resampler
from aec.live.backends import portaudio
from aec.live.backends.devices import choose, list_devices, open_stream, served_devices
from aec.live.backends.stream import CHECK_INTERVAL_S, Device, Lost
from aec.live.reporting.notices import ROLES
from aec.live.routes.preference import Preference
from aec.live.session import Session
from aec.live.transport.jitter_buffer import JitterBuffer

STEREO = 2
ENUMERATE_INTERVAL_S = 2.0


class Bridge(Session):
    """`devices` holds one for each of `ROLES`, or None while it is away."""

    def __init__(self, config: Config, mic: str | None, speaker: str | None, far_from: str, clean_to: str) -> None:
        listed = list_devices()
        source, far_in = (choose(listed, "input", wanted) for wanted in (mic, far_from))
        sink, clean_out = (choose(listed, "output", wanted) for wanted in (speaker, clean_to))
        _refuse_loops(source, sink, far_in, clean_out)
        self.devices: list[Device | None] = [source, sink, far_in, clean_out]
        self._cables = {_cable(far_in), _cable(clean_out)}
        self._preferences = [
            Preference("input", None if mic is None else source),
            Preference("output", None if speaker is None else sink, replaceable=True),
            Preference("input", far_in),
            Preference("output", clean_out),
        ]
        self._pick(listed)  # which remembers the defaults
        self._enumerator, self._enumerate_at = portaudio.DeviceEnumerator(), 0.0
        super().__init__(config, source, min(far_in.channels, sink.channels, STEREO))

    def close(self) -> None:
        super().close()
        self._enumerator.close()

    def poll(self) -> bool:
        time.sleep(CHECK_INTERVAL_S)
        try:
            self._check_streams()
            if self._has_better_devices():
                self._disconnect()
                portaudio.restart()
                before, self.devices = self.devices, self._pick(list_devices())
                self.notices.changed(before, self.devices)
                self._open()
        except Lost as loss:
            self._wait_out(loss)
        return True

    def _pick(self, listed: list[Device]) -> list[Device | None]:
        real = [device for device in listed if _cable(device) not in self._cables]
        return list(map(Preference.pick, self._preferences, (real, real, listed, listed)))

    def _has_better_devices(self) -> bool:
        in_use = self.devices if self._group else [None] * len(ROLES)
        if time.monotonic() < self._enumerate_at or all(map(Preference.is_met_for_good, self._preferences, in_use)):
            return False
        listed = self._enumerator.devices()
        self._enumerate_at = time.monotonic() + ENUMERATE_INTERVAL_S
        if not listed:
            return False
        with contextlib.suppress(OSError):
            listed += served_devices()
        listed += [dataclasses.replace(each, is_default=False) for each in in_use if each]  # ALSA lists only free ones
        return [each and each.name for each in self._pick(listed)] != [each and each.name for each in in_use]

    def _open(self) -> None:
        """Each direction runs if it has its two devices."""
        mic, speaker, far_in, clean_out = self.devices
        channels = min(far_in.channels, speaker.channels, STEREO) if far_in and speaker else 1
        group = self._connect(mic, far_in and speaker, channels)
        if far_in and speaker:
            far = group.add_fifo()
            group.add_speaker(speaker, far.read_into)
            buffer = JitterBuffer(far, far_in.sample_rate, speaker.sample_rate, channels)
            group.add(open_stream(far_in, channels, lambda block: buffer.write(block.copy())))
        if mic and clean_out:
            clean, put = group.add_fifo(), group.inbox.put_mic
            # Both channels of a loopback device are filled, as a program may record either.
            group.add(open_stream(clean_out, min(clean_out.channels, STEREO), clean.read_into))
            group.send_clean(clean, clean_out)
            resample = Resampler(mic.sample_rate, self.rate, 1)
            group.add(open_stream(mic, 1, put if mic.sample_rate == self.rate else lambda raw: put(resample(raw))))
        group.start()


def _refuse_loops(source: Device, sink: Device, far_in: Device, clean_out: Device) -> None:
    for one, other, remedy in (
        (far_in, clean_out, "Give --far-from and --clean-to a loopback device each."),
        (far_in, sink, "Name the real speaker with --speaker."),
        (clean_out, sink, "Name the real speaker with --speaker."),
        (far_in, source, "Name the real microphone with --mic."),
        (clean_out, source, "Name the real microphone with --mic."),
    ):
        if _cable(one) == _cable(other):
            raise ValueError(f"{one} would be used twice, and the sound would feed back. {remedy}")


def _cable(device: Device) -> str:
    """What both ends of a loopback device have in common, such as VB-Cable's "CABLE Input" and "CABLE Output"."""
    return re.sub(r"\.monitor$|(?<=\w) (Input|Output|In 16ch) \(VB.*", "", device.name)
