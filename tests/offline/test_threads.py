"""When a second core is used."""

import threading

import pytest

from aec.offline.threads import side_by_side


@pytest.mark.parametrize(("reports", "threads"), [([1], 1), ([0.5, 1], 2)])
def test_only_tasks_of_several_steps_get_a_thread(reports, threads):
    def task(progress):
        for done in reports:
            progress(done)
        return threading.get_ident()

    shown = []
    assert len(set(side_by_side(task, task, shown.append))) == threads
    assert shown == sorted(shown) and 0.5 <= shown[-1] <= 1
