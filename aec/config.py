"""The canceller's settings."""

from dataclasses import dataclass

from aec.support.checks import check_choice, check_range

SUBBAND = "subband-iml-apa"
ALGORITHMS = (SUBBAND, "de-iml-apa", "de-ml-apa")
NETWORKS = ("standard", "light")
MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 8000, 192000
MAX_FAR_CHANNELS, MAX_MIC_CHANNELS = 8, 16
MIN_TAPS, MAX_TAPS = 16, 65536
MAX_ORDER = 32
MAX_DELAY_MS = 10000


@dataclass(frozen=True, kw_only=True)
class Config:
    """How to cancel. Every field has a default that works.

    Attributes:
        algorithm: "subband-iml-apa" for rooms; "de-iml-apa" or "de-ml-apa" for short echo paths.
        suppress: Also remove the echo that a linear filter leaves.
        denoise: Also remove the room's noise. That follows the suppressor, which then runs whatever `suppress` says.
        network: The suppressor's, "standard" or "light", which is smaller and faster.
        taps: The length of a time-domain filter in samples, the paper's L.
        order: The projection order of a time-domain filter, the paper's P.
        tail_ms: How much of the room's ringing the subband filter models.
        max_delay_ms: The longest delay from a far sample to its echo that is searched.
        delay_ms: That delay, if it is known and steady. No other is then searched.
        noise_variance: The microphone's noise power (full scale is 1), if it is known. A time-domain
            filter never assumes less.
    """

    algorithm: str = SUBBAND
    suppress: bool = True
    denoise: bool = False
    network: str = NETWORKS[0]
    taps: int = 512
    order: int = 4
    tail_ms: float = 256
    max_delay_ms: float = 1000
    delay_ms: float | None = None
    noise_variance: float | None = None

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algorithm, ALGORITHMS)
        check_choice("network", self.network, NETWORKS)
        for name, value in ("suppress", self.suppress), ("denoise", self.denoise):
            if not isinstance(value, bool):
                raise TypeError(f"{name} must be true or false, not {value!r}")
        check_range("taps", self.taps, MIN_TAPS, MAX_TAPS, whole=True)
        check_range("order", self.order, 1, min(MAX_ORDER, self.taps), whole=True)
        check_range("tail_ms", self.tail_ms, 32, 4000)
        check_range("max_delay_ms", self.max_delay_ms, 0, MAX_DELAY_MS)
        if self.delay_ms is not None:
            check_range("delay_ms", self.delay_ms, 0, MAX_DELAY_MS)
        if self.noise_variance is not None:
            check_range("noise_variance", self.noise_variance, 0, 1)
