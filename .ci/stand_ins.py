"""A pytest plugin that lets the newest pipecat and LiveKit Agents be imported on top of older dependencies.

A registry may offer a release before it offers the helpers that the release asks for. The tests use none of
what is below, and each stands in only where the real thing is missing.
"""

import importlib.util
import sys
import types

from livekit import local_inference
from livekit.protocol import agent
from livekit.protocol.agent_pb import agent_session


def refuse(*_):
    raise NotImplementedError("pipecat-resampler is not installed, so give pipecat audio at the transport's rate")


if importlib.util.find_spec("pipecat_resampler") is None:
    resampler = sys.modules["pipecat_resampler"] = types.ModuleType("pipecat_resampler")
    resampler.Resampler = resampler.StreamResampler = refuse

if not hasattr(local_inference, "EOT_THRESHOLDS"):  # for the end-of-turn model, which the tests switch off
    local_inference.EOT_THRESHOLDS = {"en": 0.5}

for category in "AMD_MACHINE_SCREENING", "AMD_WAIT":  # for reporting answering machines
    if not hasattr(agent_session.AmdCategory, category):
        setattr(agent_session.AmdCategory, category, agent_session.AmdCategory.AMD_UNCERTAIN)

if not hasattr(agent, "JobJoinTiming"):  # for a worker's reports to its server
    agent.JobJoinTiming = types.SimpleNamespace
