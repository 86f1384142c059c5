"""A few of the benchmark's random conversations: no voice is harmed, and the verdict is true."""

import pytest

from benchmarks.podcasts import Conversation, outcomes


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("seed", [1, 5, 14, 25])
def test_no_voice_is_harmed_and_the_verdict_is_true(seed):
    assert [each for each in outcomes(Conversation(seed)) if each.harmed or each.overstated] == []
