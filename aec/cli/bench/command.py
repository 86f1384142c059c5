"""`aec bench`: latency and throughput on this machine."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aec.cli.live.running import MicOption, SpeakerOption
from aec.cli.options import JsonOption, Settings, with_settings
from aec.cli.terminal import announce_compiling, show, show_json, warn
from aec.config import ALGORITHMS, MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, SUBBAND, Config
from aec.config.presets import preset_names
from aec.support.checks import check_range

if TYPE_CHECKING:
    from aec.cli.bench.cost import Cost
    from aec.live.round_trip import RoundTrip

MAX_BLOCK_MS = 1000
MAX_SECONDS = 600
ROW = "{:<15}{:>6}{:>3}{:>7}{:>10}{:>8}{:>8}{:>8}{:>9}{:>8}{:>7}{:>7}{:>9}"
HEADINGS = (
    ("preset or", "L", "P", "rate", "times", "median", "99%", "worst", "deadline", "latency", "memory", "new",
     "start-up"),
    ("algorithm", "", "", "Hz", "real time", "us", "us", "us", "us", "ms", "MB", "ms", "s"),
)  # fmt: skip


def _sweep(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=f"{metavar},...", help=text, show_default=False)


@with_settings
def bench(
    *,
    algorithm: Annotated[list[str] | None, _sweep("--algorithm", "NAME", "Default: all three.")] = None,
    taps: Annotated[list[str] | None, _sweep("--taps", "L", "The length of a de-* filter.")] = None,
    order: Annotated[list[str] | None, _sweep("--order", "P", "The order of a de-* filter.")] = None,
    rate: Annotated[list[str] | None, _sweep("--rate", "HZ", "The sample rate. Default: 16000.")] = None,
    block_ms: Annotated[list[str] | None, _sweep("--block-ms", "MS", "A block's length. Default: 10.")] = None,
    seconds: Annotated[float, typer.Option(help="The length of the simulated call.")] = 20,
    device: Annotated[
        bool, typer.Option("--device", help="Also play noise, to measure a real round trip and dropouts.")
    ] = False,
    mic: MicOption = None,
    speaker: SpeakerOption = None,
    settings: Settings,
    as_json: JsonOption = False,
) -> None:
    """Measure latency and throughput on this machine.

    By default it measures every algorithm and every preset. Give several values, as in --rate 16000,48000,
    to measure every combination.
    """
    base = settings.config()
    algorithms = _values("--algorithm", algorithm, str, [base.algorithm] if settings.preset else ALGORITHMS)
    if (taps or order) and algorithms == [SUBBAND]:
        warn(f"--taps and --order do not affect {SUBBAND}.")
    configs = _configs(
        base, algorithms, _values("--taps", taps, int, [base.taps]), _values("--order", order, int, [base.order])
    )
    presets = {Settings(name, settings.overrides).config(): name for name in preset_names()}
    if not (settings.preset or algorithm or taps or order):
        configs = list(dict.fromkeys([*configs, *presets]))
    rates, blocks_ms = _values("--rate", rate, int, [16000]), _values("--block-ms", block_ms, float, [10])
    for each in rates:
        check_range("--rate", each, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE)
    for each in blocks_ms:
        check_range("--block-ms", each, 0.05, MAX_BLOCK_MS)
    check_range("--seconds", seconds, MAX_BLOCK_MS / 1000, MAX_SECONDS)
    if (mic or speaker) and not device:
        raise ValueError("--mic and --speaker choose what --device measures. Add --device.")

    from aec.cli.bench.cost import measure

    rows: list[dict[str, Any]] = []
    announce_compiling()
    for each in configs:
        trip = _round_trip(each, mic, speaker) if device else None
        for sample_rate, length_ms in itertools.product(rates, blocks_ms):
            cost = measure(each, sample_rate, length_ms, seconds)
            if not as_json:
                _show_cost(presets.get(each, each.algorithm), cost, headed=not rows)
            row = {"preset": presets.get(each)} | dataclasses.asdict(cost)
            rows.append(row | ({"device": dataclasses.asdict(trip)} if trip else {}))
        if trip and not as_json:
            _show_trip(trip)
    if as_json:
        show_json(rows)
    else:
        show()
        show("Times real time is also how many streams one core can carry. Times in us are per block.")
        show("Memory and new are for each further stream; start-up is from a new process to its first block.")
        if not all(row["precompiled"] for row in rows):
            show("* This did not come compiled. A machine's first run compiles it, which is not counted here.")


def _values(flag: str, given: list[str] | None, kind: type, default: Sequence[Any]) -> list[Any]:
    """The values of an option that may be repeated, or hold several with commas between."""
    if not given:
        return list(default)
    text = ",".join(given)
    try:
        return [kind(value.strip()) for value in text.split(",")]
    except ValueError:
        numbers = "whole numbers" if kind is int else "numbers"
        raise ValueError(f"{flag} takes {numbers} with commas between them, not {text!r}.") from None


def _configs(base: Config, algorithms: list[str], taps: list[int], orders: list[int]) -> list[Config]:
    configs = []
    for algorithm, length, order in itertools.product(algorithms, taps, orders):
        config = dataclasses.replace(base, algorithm=algorithm, taps=length, order=order)
        configs.append(dataclasses.replace(base, algorithm=SUBBAND) if algorithm == SUBBAND else config)
    return list(dict.fromkeys(configs))


def _round_trip(config: Config, mic: str | None, speaker: str | None) -> "RoundTrip":
    from aec.live.round_trip import measure_round_trip

    return measure_round_trip(config, mic=mic, speaker=speaker)


def _show_cost(name: str, cost: "Cost", headed: bool) -> None:
    for heading in HEADINGS if headed else ():
        show(ROW.format(*heading))
    times_us = cost.block_median_us, cost.block_p99_us, cost.block_worst_us, cost.deadline_us
    show(
        ROW.format(
            name,
            cost.taps or "-",
            cost.order or "-",
            cost.sample_rate,
            f"{cost.realtime_factor:.{0 if cost.realtime_factor >= 10 else 2}f}",
            *(f"{time_us:.0f}" for time_us in times_us),
            *(f"{value:.1f}" for value in (cost.latency_ms, cost.memory_mb, cost.new_stream_ms)),
            f"{'' if cost.precompiled else '*'}{cost.startup_s:.2f}",
        )
    )


def _show_trip(trip: "RoundTrip") -> None:
    if trip.round_trip_ms is None:
        result = "no round trip heard (turn the speaker up, or unmute the microphone)"
    else:
        result = f"round trip {trip.round_trip_ms:.1f} ms"
    show(f"  {trip.speaker} to {trip.mic} at {trip.sample_rate} Hz:")
    show(f"  {result}, dropouts {trip.dropouts}, load {trip.load:.1%} of a core")
