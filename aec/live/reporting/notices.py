"""What a session tells its user as devices come and go."""

from collections.abc import Callable, Sequence

from aec.live.backends.stream import Device, Lost

ROLES = "microphone", "speaker", "cleaned output", "far end's input"


class Notices:
    def __init__(self) -> None:
        self.tell: Callable[[str], None] = lambda _: None
        self.trouble = ""  # that has been told, and is not over

    def lost(self, loss: Lost) -> None:
        if loss.problem != self.trouble:
            self.trouble = loss.problem
            self.tell(f"{loss.problem} Waiting.")

    def changed(self, before: Sequence[Device | None], after: Sequence[Device | None]) -> None:
        """The devices are in the order of `ROLES`. A change explains any trouble that came just before it."""
        for role, old, new in zip(ROLES, before, after, strict=False):
            if (old and old.name) != (new and new.name):
                self.trouble = ""
                self.tell(f"The {role} is now {new}." if new else f"The {role} {old} is gone. Waiting for it.")

    def recovered(self) -> None:
        if self.trouble:
            self.trouble = ""
            self.tell("Running again.")
