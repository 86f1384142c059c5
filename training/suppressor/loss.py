"""How far the suppressor's output is from the near end with the room's noise. Powers are `(calls, steps, bands)`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from aec.core.nn.bands import band_weights
from aec.core.postfilter.suppressor.network import GAIN
from aec.core.postfilter.suppressor.stage import MAX_COMFORT
from training.spectra import envelope_correlation
from training.suppressor.examples import STEP, TARGET_CENTRE, TARGET_STEP
from training.suppressor.extraction import FEATURE_STEP

LOUDNESS = 0.15  # the exponent from a band's power to how loud it seems
INAUDIBLE = 1e-8  # a band's power, where the talker's total is 1
ABSOLUTE = 0.03  # keeps small errors from being free
STANDING_OUT = 10.0  # the near end's power over the residual echo's at which the terms in loudness count half
CAUTION = 3.0  # how much worse it is to lose the talker than to keep as much echo
MISS = 1 / 3  # a missed step costs less than a false alarm, which interrupts an agent
FAR_TIME, OPENING = -7, 1.3  # a feature counts the far end's sound, and has this value after 1.5 s
KEPT = 10**-2.5  # the echo that may stay under a talker, as a share of their spectrum: it fills what would be holes
STEADY, STEADY_SHARE = 2.5, 0.65  # under echo alone, so far only the noise up to this multiple of its floor is wanted
COMFORT_SHARE = 0.63  # of the noise that comfort noise stands in for, which keeps it just under the room's own
SEGMENT = 25  # steps, over which envelopes are compared and errors are summed

_HERTZ = (np.arange(len(band_weights())) + 0.5) * 62.5
_WIDTHS, _CENTRES = (band_weights() > 0).sum(axis=0), _HERTZ @ band_weights()
_IMPORTANCE = _WIDTHS / (_CENTRES + 900) / (1 + (_CENTRES / 9000) ** 2)  # about as on the mel scale
IMPORTANCE = torch.tensor(_IMPORTANCE / _IMPORTANCE.mean(), dtype=torch.float32)
EMPHASIS = torch.tensor(np.minimum(0.5 + _CENTRES / 1000, 6), dtype=torch.float32)
PLAIN = torch.tensor(_WIDTHS, dtype=torch.float32) / EMPHASIS  # from bands to their total power
_THIRDS = np.digitize(_CENTRES, [120, *(250 * 2 ** (np.arange(15) / 3)), 8000, 10000, 12000, 14000, 16000, 20000])
THIRD_OCTAVES = torch.tensor((_THIRDS[:, None] == np.arange(1, 23)) * _WIDTHS[:, None], dtype=torch.float32)
SPEECH_THIRDS = 15  # to 6.3 kHz


class Batch(NamedTuple):
    """The fields of `STEP`."""

    frame_features: Tensor
    band_features: Tensor
    targets: Tensor
    sounding: Tensor
    in_turn: Tensor
    talking: Tensor
    musical: Tensor

    @classmethod
    def of(cls, steps: np.ndarray) -> "Batch":
        """From `(calls, steps)`."""
        assert steps.dtype == STEP
        return cls(*(torch.from_numpy(steps[name].astype(np.int8)) for name in cls._fields))

    def powers(self) -> tuple[Tensor, ...]:
        """The `TARGETS`."""
        return tuple(torch.exp(each * TARGET_STEP + TARGET_CENTRE) * EMPHASIS for each in self.targets.unbind(2))


def _loudness(power: Tensor) -> Tensor:
    return torch.exp(LOUDNESS * torch.log(power + INAUDIBLE))


def _cost(difference: Tensor, weight: Tensor | float) -> Tensor:
    size = difference.abs()
    return ((size * (size + ABSOLUTE) * IMPORTANCE).mean(dim=-1) * weight).mean()


def segments(values: Tensor) -> Tensor:
    return values.unflatten(1, (-1, SEGMENT))


def _by_segment(power: Tensor) -> Tensor:
    """To `(calls, segments, thirds)`."""
    return segments(power).sum(dim=2) @ THIRD_OCTAVES


def envelope_error(out: Tensor, near: Tensor) -> Tensor:
    """For each call and segment, 1 less the correlation of the envelopes."""
    thirds = (segments(each @ THIRD_OCTAVES[:, :SPEECH_THIRDS]) for each in (near, out))
    x, y = (torch.sqrt(each[:, :, 1:] + each[:, :, :-1] + 1e-8) for each in thirds)
    return ((1 - envelope_correlation(x, y, 2, 1e-8)) * (x.var(dim=2) > 4e-7)).mean(dim=-1)


def outputs(logits: Tensor, error: Tensor, floor: Tensor) -> tuple[Tensor, Tensor]:
    """The share of power that passes, and the power that comes out, with the comfort noise as loud as it seems."""
    gain, comfort = torch.sigmoid(logits)
    return gain * gain, torch.lerp(comfort * floor * (MAX_COMFORT / COMFORT_SHARE), error, gain * gain)


def loss(logits: Tensor, log_odds: Tensor, batch: Batch, weights: Mapping[str, float]) -> Tensor:
    """The terms, by the names of their `weights`:

    mismatch, echo, lost: Differences in loudness: of the output from what is wanted, by the echo that passes, and by
        the near end that does not. They make for bold gains, which suit echo alone and a talker who stands out.
    distortion: All that is wrong, over what cannot be helped. It hedges as a Wiener filter does, and so rules for a
        faint talker, since a recogniser prefers some echo to holes.
    harm: What is cut from the near end, over the echo that was there to remove, in every band up to 24 kHz.
    strongest: The share of the near end's power that is cut in each step. It guards a tone, a harmonic or a first
        sound, which the other terms see as a few bands among many.
    leak: The amplitude of echo alone that passes, over what there was. Rare bursts count for more than in loudness.
    holes: During a turn under music, by how far a gain's logarithm lies below a Wiener gain's that stops at
        `least_gain`. The deep cuts in faint words are what costs a recogniser most.
    envelope: As in STOI.
    talker: The cross-entropy of the talker's detection.

    While the near end has its turn, `mismatch` and `echo` count only by the share `in_turn`. A recogniser ignores
    music, so under it those two and `envelope` count less again, by `under_music`. A call's first echo would
    interrupt an agent's greeting, so it costs more by `opening`. So does `strongest` by `tones`, for what is no voice.
    """
    error, floor, wanted, near, noise, residual = batch.powers()
    (passed, out), both = outputs(logits, error, floor), near + noise
    taken = torch.sigmoid(-logits[GAIN]) ** 2 * near
    cut, heard = _by_segment(taken), (near + 2 * (residual + noise)) @ PLAIN + 1e-3
    nears, noises, residuals = _by_segment(near), _by_segment(noise), _by_segment(residual)
    said, left = near.sum(dim=(1, 2))[:, None], residual.sum(dim=(1, 2))[:, None]
    sounding = segments(batch.sounding.float()).mean(dim=2)
    opening = batch.frame_features[..., FAR_TIME] * FEATURE_STEP < OPENING
    alone = (1.0 - batch.in_turn) * (1 + weights["opening"] * opening)
    tones = 1 + weights["tones"] * (batch.sounding - batch.talking).amax(dim=1, keepdim=True)
    minded = 1 + (weights["under_music"] - 1) * batch.musical[:, :1]
    strictness = alone + weights["in_turn"] * minded * batch.in_turn * (0.1 + 0.9 * said / (said + STANDING_OUT * left))
    kept = KEPT * near.mean(dim=1, keepdim=True) * batch.in_turn[..., None]
    echoing = (1.0 - batch.in_turn) * (residual.sum(dim=2) > 0.1 * floor.sum(dim=2))  # a knock is much like its bursts
    steady = _loudness(torch.minimum(wanted, STEADY * floor))
    target = torch.lerp(_loudness(wanted + torch.minimum(residual, kept)), steady, STEADY_SHARE * echoing[..., None])
    wrong = (CAUTION * cut + _by_segment(passed * residual)) / (noises + 0.03 * nears + 0.02 * residuals + 1e-7)
    leak = _by_segment(passed * residual * alone[..., None]).sum(dim=2) / ((residuals + noises).sum(dim=2) + 1e-4)
    hedged = 1 - (1 - weights["least_gain"]) * residual / (near + residual)
    holes = ((torch.log(hedged) - functional.logsigmoid(logits[GAIN])).relu() ** 2 * IMPORTANCE).mean(dim=-1)
    return (
        weights["mismatch"] * _cost(_loudness(out) - target, strictness)
        + weights["echo"] * _cost(_loudness(both + kept + passed * residual) - _loudness(both + kept), strictness)
        + weights["lost"] * _cost(_loudness(both) - _loudness(noise + passed * near), 1.0)
        + weights["distortion"] * (torch.log1p(wrong[..., :SPEECH_THIRDS]).mean(dim=-1) * sounding).mean()
        + weights["harm"] * torch.log1p(cut / (residuals + 0.2 * noises + 1e-3 * nears + 1e-6)).mean()
        + weights["strongest"] * (taken @ PLAIN / heard * tones).mean()
        + weights["leak"] * torch.sqrt(leak + 1e-5).mean()
        + weights["holes"] * (holes * batch.in_turn * batch.musical).mean()
        + weights["envelope"] * (envelope_error(out, near) * sounding * minded).mean()
        + weights["talker"]
        * functional.binary_cross_entropy_with_logits(log_odds, batch.talking.float(), pos_weight=torch.tensor(MISS))
    )
