"""Ctrl-C ends a command with one line."""

import signal

import pytest

from ins_node.cli import main, params


@pytest.fixture(autouse=True)
def as_in_a_terminal():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def as_rclpy_does(_):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise RuntimeError("Unable to convert call argument") from None


@pytest.mark.parametrize("step", ["configure", "run"])
def test_wherever_it_strikes_and_whatever_it_is_turned_into(monkeypatch, capsys, step):
    monkeypatch.setattr(params, step, as_rclpy_does)
    assert (main(["params"]), capsys.readouterr().err) == (130, "ins: interrupted\n")


def test_other_errors_are_not_hidden(monkeypatch):
    monkeypatch.setattr(params, "run", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        main(["params"])
