"""Between two loopback devices: a program plays into one, and records from the other.

PortAudio tells of no change, and learns of one only with every stream closed. So a scout looks for changes, and
the streams are closed only when there is a better choice.
"""

import contextlib
import dataclasses
import re
import time

from aec.config import Config
from aec.live.backends import portaudio
from aec.live.backends.devices import choose, list_devices, open_stream, served_devices
from aec.live.backends.stream import CHECK_INTERVAL_S, Device, Lost
from aec.live.outlet import Outlet
from aec.live.routes.playing import add_speaker
from aec.live.routes.preference import Preference
from aec.live.session import ROLES, Session
from aec.streams.resampler import Resampler

STEREO = 2
LOOK_S = 2.0


class Bridge(Session):
    """`devices` holds one for each of `ROLES`, or None while it is away."""

    def __init__(self, config: Config, mic: str | None, speaker: str | None, far_from: str, clean_to: str) -> None:
        listed = list_devices()
        source, inlet = (choose(listed, "input", wanted) for wanted in (mic, far_from))
        sink, outlet = (choose(listed, "output", wanted) for wanted in (speaker, clean_to))
        _refuse_loops(source, sink, inlet, outlet)
        self.devices: list[Device | None] = [source, sink, inlet, outlet]
        self._cables = {_cable(inlet), _cable(outlet)}
        self._preferences = [
            Preference("input", None if mic is None else source),
            Preference("output", None if speaker is None else sink, replaceable=True),
            Preference("input", inlet),
            Preference("output", outlet),
        ]
        self._pick(listed)  # which remembers the defaults
        self._scout, self._look_at = portaudio.Scout(), 0.0
        super().__init__(config, source, min(inlet.channels, sink.channels, STEREO))

    def close(self) -> None:
        super().close()
        self._scout.close()

    def _start(self) -> None:
        self._wire()

    def _tend(self) -> bool:
        time.sleep(CHECK_INTERVAL_S)
        try:
            self._check_circuit()
            if self._is_worth_choosing_anew():
                self._disconnect()
                portaudio.restart()
                before, self.devices = self.devices, self._pick(list_devices())
                self._tell_changes(before, self.devices)
                self._wire()
        except Lost as loss:
            self._outlast(loss)
        return True

    def _pick(self, listed: list[Device]) -> list[Device | None]:
        real = [device for device in listed if _cable(device) not in self._cables]
        return list(map(Preference.pick, self._preferences, (real, real, listed, listed)))

    def _is_worth_choosing_anew(self) -> bool:
        in_use = self.devices if self._circuit else [None] * len(ROLES)
        if time.monotonic() < self._look_at or all(map(Preference.is_met_for_good, self._preferences, in_use)):
            return False
        listed = self._scout.look()
        self._look_at = time.monotonic() + LOOK_S
        if not listed:
            return False
        with contextlib.suppress(OSError):
            listed += served_devices()
        listed += [dataclasses.replace(each, is_default=False) for each in in_use if each]  # ALSA lists only free ones
        return [each and each.name for each in self._pick(listed)] != [each and each.name for each in in_use]

    def _wire(self) -> None:
        """Each direction runs if it has its two devices."""
        mic, speaker, inlet, outlet = self.devices
        channels = min(inlet.channels, speaker.channels, STEREO) if inlet and speaker else 1
        circuit = self._connect(mic, inlet and speaker, channels)
        if inlet and speaker:
            far = circuit.add_fifo()
            add_speaker(circuit, speaker, channels, far)
            passing = Outlet(far, inlet.sample_rate, speaker.sample_rate, channels)
            circuit.add(open_stream(inlet, channels, passing.write))
        if mic and outlet:
            clean, hear = circuit.add_fifo(), circuit.loop.hear_mic
            # Both channels of a loopback device are filled, as a program may record either.
            circuit.add(open_stream(outlet, min(outlet.channels, STEREO), clean.read_into))
            circuit.send_clean(clean, outlet)
            resample = Resampler(mic.sample_rate, self.rate, 1)
            circuit.add(open_stream(mic, 1, hear if mic.sample_rate == self.rate else lambda raw: hear(resample(raw))))
        circuit.start()


def _refuse_loops(source: Device, sink: Device, inlet: Device, outlet: Device) -> None:
    for one, other, remedy in (
        (inlet, outlet, "Give --far-from and --clean-to a loopback device each."),
        (inlet, sink, "Name the real speaker with --speaker."),
        (outlet, sink, "Name the real speaker with --speaker."),
        (inlet, source, "Name the real microphone with --mic."),
        (outlet, source, "Name the real microphone with --mic."),
    ):
        if _cable(one) == _cable(other):
            raise ValueError(f"{one} would be used twice, and the sound would feed back. {remedy}")


def _cable(device: Device) -> str:
    """What both ends of a loopback device have in common, such as VB-Cable's "CABLE Input" and "CABLE Output"."""
    return re.sub(r"\.monitor$|(?<=\w) (Input|Output|In 16ch) \(VB.*", "", device.name)
