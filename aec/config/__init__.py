"""The canceller's settings."""

from dataclasses import dataclass

from aec.support.checks import check_range
from aec.support.settings import setting, settings_of

SUBBAND = "subband-iml-apa"
ALGORITHMS = (SUBBAND, "de-iml-apa", "de-ml-apa")
NETWORKS = ("standard", "light")
MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 8000, 192000
MAX_FAR_CHANNELS, MAX_MIC_CHANNELS = 8, 16
MIN_TAPS, MAX_TAPS = 16, 65536
MAX_ORDER = 32
MAX_DELAY_MS = 10000
FIRST_REACH_MS, FULL_REACH_MS = 1000, 4200  # unless `max_delay_ms` is set: at first, and once a later echo is found
MAX_DEPTH_DB = 120


@dataclass(frozen=True, kw_only=True)
class Config:
    """How to cancel. Every field has a default that works, and a flag of the same name in every command.

    Raises:
        TypeError, ValueError: A value is of the wrong type or out of range. The message states what is allowed.
    """

    algorithm: str = setting(
        SUBBAND, "The adaptive filter: subband for rooms, de-* for short echo paths.", choices=ALGORITHMS
    )
    suppress: bool = setting(True, "Also remove the residual echo that the linear filter leaves.")
    denoise: bool = setting(False, "Also remove the room's noise. That runs the suppressor too.")
    beamform: bool = setting(False, "Combine an array's microphones into one channel. That runs the suppressor too.")
    network: str = setting(NETWORKS[0], "The suppressor's network: light is smaller and faster.", choices=NETWORKS)
    taps: int = setting(512, "The length of a de-* filter, in samples.", MIN_TAPS, MAX_TAPS, metavar="L")
    order: int = setting(4, "The projection order of a de-* filter.", 1, MAX_ORDER, metavar="P")
    tail_ms: float = setting(256, "How much of the room's reverberation the subband filter models.", 32, 4000)
    max_delay_ms: float | None = setting(
        None, "The longest delay from a far sample to its echo. If unset, up to 4 s is found.", 0, MAX_DELAY_MS
    )
    delay_ms: float | None = setting(
        None, "The echo's delay, if it is known and steady. No other is then searched.", 0, MAX_DELAY_MS
    )
    noise_variance: float | None = setting(
        None, "The microphone's noise power (full scale is 1), if known. A de-* filter never assumes less.", 0, 1
    )
    max_suppression_db: float | None = setting(
        None, "The most that the suppressor takes from what the filter leaves.", 0, MAX_DEPTH_DB, metavar="DB"
    )
    max_denoise_db: float | None = setting(
        None, "The most that the denoiser takes, so that breaths and the room survive.", 0, MAX_DEPTH_DB, metavar="DB"
    )
    gain_control: bool = setting(False, "Bring the talker to a steady level, about -23 dBFS, without clipping.")
    high_pass: bool = setting(True, "Remove rumble below 40 Hz, and any offset, from the microphone.")

    def __post_init__(self) -> None:
        for each in settings_of(Config):
            object.__setattr__(self, each.name, each.checked(getattr(self, each.name)))
        check_range("order", self.order, 1, min(MAX_ORDER, self.taps), whole=True)


def reach_ms(config: Config) -> float:
    """The longest delay that the core searches from the first sample on."""
    return FIRST_REACH_MS if config.max_delay_ms is None else config.max_delay_ms
