"""Slices of work shared among threads."""

import threading

import pytest

from howfar.kernels.threads import in_slices


@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.parametrize("count", [0, 1, 10, 5001])
def test_each_item_is_worked_on_once(count, threads):
    done = []
    in_slices(lambda part: done.extend(range(count)[part]), count, 10, threads)
    assert sorted(done) == list(range(count))


def test_as_many_threads_as_asked_for_work_at_once():
    together, seen = threading.Barrier(3, timeout=60), set()
    in_slices(lambda _: (together.wait(), seen.add(threading.get_ident())), 9, 1, 3)
    assert len(seen) == 3


def test_the_earliest_slices_error_is_raised_though_it_comes_last_and_no_more_slices_begin():
    later_has_failed, begun = threading.Event(), []

    def fail(part):
        begun.append(part.start)
        later_has_failed.wait(60) if part.start == 0 else later_has_failed.set()
        raise ValueError(f"slice {part.start}")

    with pytest.raises(ValueError, match="slice 0"):
        in_slices(fail, 1000, 1, 2)
    assert sorted(begun) == [0, 1]
