import pytest

from jaxde.cli import command_buffers
from jaxde.cli.command_buffers import SETTINGS, report


@pytest.mark.parametrize(
    ("seconds", "advice"),
    [(1.6, f"25% more speed, set XLA_FLAGS='{SETTINGS['loops as graphs']}'"), (1.96, "nothing")],
)
def test_flags_are_advised_only_for_a_clear_gain(seconds, advice):
    text = report(dict(zip(SETTINGS, [{"job": 2.0}, {"job": seconds}, None], strict=True)))
    assert advice in text and "| and unrolled | failed |" in text


def test_a_device_that_takes_no_second_process_is_no_error():
    assert "not timed" in report(dict.fromkeys(SETTINGS))


@pytest.mark.long
def test_xla_knows_the_flags_and_an_unknown_one_fails_alone():
    times = command_buffers.timed(SETTINGS["and unrolled"], 2, True, "single")
    assert [*times] == ["`de`, 1 run", "`de`, 2 runs"] and min(times.values()) > 0
    assert command_buffers.timed("--xla_no_such_flag=1", 2, True, "single") is None
