import numba
import pytest

from gnnpr.solvers import budget


@pytest.mark.parametrize(("cached", "words"), [(True, "They are cached"), (False, "set NUMBA_CACHE_DIR")])
def test_the_notice_of_compiling_says_whether_it_will_be_needed_again(cached, words, caplog):
    dispatcher, announcer = numba.njit(cache=cached)(budget.Budget.charge), budget._Announcer()
    for _ in "12":
        announcer.on_start(
            budget.event.Event("numba:compile", budget.event.EventStatus.START, {"dispatcher": dispatcher})
        )
    (notice,) = caplog.messages
    assert words in notice
