"""The load engine counts every call, and blames a stall on all the calls that it held up."""

import time

import pytest

from howfar_client import InvalidInputError, OverloadedError, UnknownVertexError
from howfar_client.load import NOT_SENT, run_load


def test_stall_counts_against_the_calls_that_were_due_meanwhile(every_call_is_sent):
    result = run_load(lambda number: number or time.sleep(0.3), seconds=0.2, rate=100, callers=1)
    assert result.due.tolist() == [number / 100 for number in range(20)]
    assert (result.due + result.latencies >= 0.3).all()
    assert result.percentile(50) >= 0.2 and result.errors == {}


def test_no_call_is_made_before_it_is_due(every_call_is_sent):
    start, made = time.perf_counter(), {}
    run_load(lambda number: made.update({number: time.perf_counter() - start}), seconds=0.2, rate=50)
    assert sorted(made) == list(range(10))
    assert all(seconds >= number / 50 for number, seconds in made.items())


def test_errors_are_counted_by_status(every_call_is_sent):
    def call(number):
        if number % 4:
            raise OverloadedError("busy") if number % 2 else UnknownVertexError(1)

    result = run_load(call, seconds=0.1, rate=400)
    assert result.errors == {"RESOURCE_EXHAUSTED": 20, "NOT_FOUND": 10} and len(result.latencies) == 10


def test_rate_out_of_reach_ends_on_time_and_owns_up():
    result = run_load(lambda _: time.sleep(0.1), seconds=0.1, rate=1e6, callers=2)
    assert len(result.latencies) <= 24
    assert result.errors == {NOT_SENT: 100_000 - len(result.latencies)}


def test_flat_out_numbers_its_calls_once_each():
    numbers = []
    result = run_load(numbers.append, seconds=1, callers=3)
    assert len(set(numbers)) == len(numbers) == len(result.latencies) > 0


def test_bug_in_the_call_ends_the_run():
    with pytest.raises(ZeroDivisionError):
        run_load(lambda number: 1 / number, seconds=3600, rate=1)


@pytest.mark.parametrize(
    "options",
    [{"seconds": 0}, {"seconds": float("inf")}, {"rate": 0}, {"rate": float("nan")}, {"callers": 0}],
)
def test_run_without_an_end_or_a_pace_is_refused(options):
    with pytest.raises(InvalidInputError, match=f"--{next(iter(options))}"):
        run_load(print, **{"seconds": 1, **options})
