"""A base for routes that move to other devices as those come and go."""

from abc import abstractmethod

from aec.live.backends.stream import Device, Lost
from aec.live.backends.watchers import Watcher
from aec.live.routes.preference import Preference
from aec.live.session import Session


class Following(Session):
    """The streams are closed only when there is a better choice of devices, or when one has failed.

    Attributes:
        devices: One for each of the preferences, in the order of `ROLES`, or None while there is none.
    """

    devices: list[Device | None]
    _preferences: list[Preference]
    _watcher: Watcher

    def poll(self) -> bool:
        try:
            if self._watcher.wait(is_running=self._group is not None):
                self._follow()
            self._check_streams()
        except Lost as loss:
            self._wait_out(loss)
        return True

    def close(self) -> None:
        super().close()
        self._watcher.close()

    @abstractmethod
    def _pick(self, listed: list[Device]) -> list[Device | None]: ...

    def _follow(self) -> None:
        if self._group and all(map(Preference.is_met_for_good, self._preferences, self.devices)):
            return
        listed = self._watcher.devices([each for each in self.devices if each and self._group])
        if listed is None:
            return
        wanted = self._pick(listed)
        if not self._group or self._identities(wanted) != self._identities(self.devices):
            self._disconnect()
            before, self.devices = self.devices, self._watcher.prepare(wanted)
            self.notices.changed(before, self.devices)
            self._open()

    def _identities(self, devices: list[Device | None]) -> list[object]:
        return [each and self._watcher.identity(each) for each in devices]
