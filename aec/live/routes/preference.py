"""Which device to use, as devices come and go and the defaults change."""

from aec.live.backends.portaudio import ALSA
from aec.live.backends.stream import Device, Direction


class Preference:
    """The `named` device, or else the latest default that is there: ours may be the default now.

    While a named device is away, another may stand in for it only if `replaceable`.
    """

    def __init__(self, direction: Direction, named: Device | None, *, replaceable: bool = False) -> None:
        self.direction, self.named, self._replaceable = direction, named, replaceable
        self._defaults: list[str] = []  # the latest first
        self._twins: set[str] = set()  # described like the named device, but seen beside it

    def remember(self, name: str) -> None:
        self._defaults = [name, *(other for other in self._defaults if other != name)]

    def is_met_for_good(self, device: Device | None) -> bool:
        """Whether nothing better can turn up. ALSA's default is a name that itself follows the system's."""
        return device is not None and (device.name == self.named.name if self.named else device.host == ALSA)

    def pick(self, devices: list[Device], *, any_will_do: bool = False) -> Device | None:
        """With `any_will_do`, the first of `devices` is the last resort."""
        devices = [device for device in devices if device.direction == self.direction]
        if named := self.named:
            devices_there = [device for device in devices if device.host == named.host]
            found = [device for device in devices_there if device.name == named.name]
            # A Bluetooth headset changes its name with its profile, but keeps its description.
            alike = [device for device in devices_there if device.description == named.description != ""]
            if found:
                self._twins |= {device.name for device in alike}
            found += [device for device in alike if device.name not in self._twins]
            if found or not self._replaceable:
                return next(iter(found), None)
        devices = [device for device in devices if not device.name.endswith(".monitor")]
        devices.sort(key=lambda device: not device.is_default)
        if devices and devices[0].is_default:
            self.remember(devices[0].name)
        known = [device for name in self._defaults for device in devices if device.name == name]
        return next(iter(known + devices if any_will_do else known), None)
