"""The paper's claims that reproduce, at a small scale."""

import csv
import sys

import numpy as np
import pytest
from helpers import import_optional

from aec import example
from aec.paper.bounds import lower_bound, upper_bound
from aec.paper.experiments import QUICK, Experiments


@pytest.fixture(scope="module")
def paper():
    return Experiments(QUICK, [example.speech("far"), example.speech("near")])


def between(figure, name, start, stop, panel=0):
    return figure.panels[panel][name][(figure.samples >= start) & (figure.samples < stop)].mean()


def test_the_bounds_have_the_papers_values():
    gamma = 1 - (1 - np.sqrt(8 / 512) - np.sqrt(np.log(512) / 512)) ** 2 * (1 - 2 / np.sqrt(512))
    upper, lower = (
        upper_bound(start=100, samples=10**6, taps=512, order=8),
        lower_bound(start=100, samples=10**6, taps=512),
    )
    assert upper[:9] == pytest.approx([100] * 8 + [100 * (1 - (1 - gamma) / 64 * 100 / 101)])
    assert lower[[0, 512]] == pytest.approx([100, 100 / 101])
    assert (lower[-1], upper[-1] * (1 - gamma)) == pytest.approx((512e-6, 512e-6), rel=0.02)


def test_on_white_input_the_curves_lie_between_the_bounds(paper):
    figure = paper.white()
    curves = figure.panels[0]
    for name in "oa-ml-apa, P=1", "oa-ml-apa, P=8", "least squares":
        assert np.all(curves[name] < curves["upper bound"] + 0.3)
        assert np.all(curves[name] > curves["lower bound"] - 1)
        assert curves[name][-1] < curves["lower bound"][-1] + 1


@pytest.mark.parametrize("source", ["autoregressive", "speech"])
def test_a_higher_order_converges_sooner_on_correlated_input(paper, source):
    figure = paper.orders(0, source)
    one, two, eight = (between(figure, f"oa-ml-apa, P={order}", 500, 5000) for order in (1, 2, 8))
    assert one > two > eight > between(figure, "least squares", 500, 5000)
    assert one > eight + 2


def test_the_naive_variant_stalls_and_the_others_agree(paper):
    ends = {name: curve[-1] for name, curve in paper.updates(0, "autoregressive").panels[0].items()}
    assert ends["oa-naive-apa"] > ends["oa-ml-apa"] + 10
    assert [ends["oa-iml-apa"], ends["oa-stabilised-apa"]] == pytest.approx([ends["oa-ml-apa"]] * 2, abs=1)


@pytest.mark.parametrize("kind", ["ml", "iml"])
def test_estimated_versions_stay_near_the_oracle_and_recover_from_the_shift(paper, kind):
    figure, half = paper.tracking(), QUICK.tracking_samples // 2
    before, shifted, after = (
        [between(figure, f"{source}-{kind}-apa", start, start + length) for source in ("de", "oa")]
        for start, length in ((half - 4000, 4000), (half, 130), (2 * half - 4000, 4000))
    )
    assert before[0] < before[1] + 3 and after[0] < after[1] + 3
    assert shifted[0] > before[0] + 12 and after[0] < shifted[0] - 12


def test_the_command_writes_eight_figures(command, tmp_path):
    import_optional("matplotlib")
    assert command("paper", tmp_path / "new", "--quick").status == 0
    pictures = sorted((tmp_path / "new").glob("*.png"))
    assert [picture.name[0] for picture in pictures] == list("12345678")
    for picture in pictures:
        assert picture.read_bytes().startswith(b"\x89PNG")
        _, *rows = csv.reader(picture.with_suffix(".csv").read_text().splitlines())
        assert len(rows) > 30 and np.isfinite(np.array(rows, float)).all()


def test_without_matplotlib_the_command_says_what_to_install(command, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    monkeypatch.delitem(sys.modules, "aec.paper.figures", raising=False)
    result = command("paper", tmp_path)
    assert result.status == 1 and "pip install" in result.err and "matplotlib" in result.err
