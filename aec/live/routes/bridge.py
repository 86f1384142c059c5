"""Through loopback devices: a program records the cleaned microphone from one.

The far end is what the speaker plays. Or the program plays into a second loopback device, which we pass on.
"""

import re

from aec.config import Config
from aec.live.backends.devices import choose, list_devices, open_stream
from aec.live.backends.stream import STEREO, Device
from aec.live.backends.watchers import PortAudioWatcher
from aec.live.routes.following import Following
from aec.live.routes.preference import Preference
from aec.live.transport.jitter_buffer import JitterBuffer


class Bridge(Following):
    def __init__(
        self, config: Config, mic: str | None, speaker: str | None, clean_to: str, far_from: str | None = None
    ) -> None:
        listed = list_devices()
        source, far_ins = choose(listed, "input", mic), [] if far_from is None else [choose(listed, "input", far_from)]
        sink, clean_out = (choose(listed, "output", wanted) for wanted in (speaker, clean_to))
        _refuse_loops(source, sink, [clean_out, *far_ins])
        self.devices = [source, sink, clean_out, *far_ins]
        self._cables = set(map(_cable, [clean_out, *far_ins]))
        self._preferences = [
            Preference("input", None if mic is None else source),
            Preference("output", None if speaker is None else sink, replaceable=True),
            *(Preference(each.direction, each) for each in [clean_out, *far_ins]),
        ]
        self._pick(listed)  # which remembers the defaults
        self._watcher = PortAudioWatcher()
        super().__init__(config, source, min(STEREO, *(each.channels for each in [sink, *far_ins])))

    def _pick(self, listed: list[Device]) -> list[Device | None]:
        real = [device for device in listed if _cable(device) not in self._cables]
        return list(map(Preference.pick, self._preferences, (real, real, listed, listed)))

    def _open(self) -> None:
        """Each direction runs if it has its two devices."""
        mic, speaker, clean_out, *far_ins = self.devices
        speaker = speaker if all(far_ins) else None
        channels = min(STEREO, *(each.channels for each in [speaker, *far_ins] if each)) if speaker else 1
        group = self._connect(mic, speaker, channels)
        if speaker and not far_ins:
            group.add_far(speaker)
        elif speaker and (far_in := far_ins[0]):
            far = group.add_fifo()
            group.add_speaker(speaker, far.read_into)
            buffer = JitterBuffer(far, far_in.sample_rate, speaker.sample_rate, channels)
            group.add(open_stream(far_in, channels, lambda block: buffer.write(block.copy())))
        if mic and clean_out:
            clean = group.add_fifo()
            # Both channels of a loopback device are filled, as a program may record either.
            group.add(open_stream(clean_out, min(clean_out.channels, STEREO), clean.read_into))
            group.send_clean(clean, clean_out)
            group.add_mic(mic)
        group.start()


def _refuse_loops(source: Device, sink: Device, loopbacks: list[Device]) -> None:
    for place, one in enumerate(loopbacks):
        for other, remedy in (
            *((earlier, "Give --far-from and --clean-to a loopback device each.") for earlier in loopbacks[:place]),
            (sink, "Name the real speaker with --speaker."),
            (source, "Name the real microphone with --mic."),
        ):
            if _cable(one) == _cable(other):
                raise ValueError(f"{one} would be used twice, and the sound would feed back. {remedy}")


def _cable(device: Device) -> str:
    """What both ends of a loopback device have in common, such as VB-Cable's "CABLE Input" and "CABLE Output"."""
    return re.sub(r"\.monitor$|(?<=\w) (Input|Output|In 16ch) \(VB.*", "", device.name)
