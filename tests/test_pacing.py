from threading import Event

from pulsewarden.pacing import paced, ready_us
from tests.engine.toy import T0_US, ramp


class Waits(Event):
    """Notes how long it is asked to wait, and does not."""

    def __init__(self):
        super().__init__()
        self.asked_s = []

    def wait(self, timeout=None):
        self.asked_s.append(timeout)
        return self.is_set()


def test_overdue_packets_go_together_and_later_ones_at_their_time():
    packets, waits = ramp(300, packet_s=60), Waits()
    batches = list(paced(packets, T0_US + 180_000_000, speed=1 / 60, stop=waits))
    assert batches == [packets[:3], packets[3:4], packets[4:]]
    assert [round(seconds / 3600, 1) for seconds in waits.asked_s] == [0, 0, 0, 1, 2]


def test_it_can_be_stopped():
    stop = Event()
    stop.set()
    assert list(paced(ramp(60), T0_US, stop=stop)) == []


def test_a_trend_sample_is_ready_when_it_is_taken():
    assert [ready_us(packet) - T0_US for packet in ramp(120, 1 / 60)] == [0, 60_000_000]
