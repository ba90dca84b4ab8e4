"""Runs the engine on a recording's channels, piece by piece."""

import heapq
from collections.abc import Iterable, Iterator, Sequence

from pulsewarden.channels import is_ecg
from pulsewarden.detectors.slow_channels import MAX_TREND_FS
from pulsewarden.engine import Engine, Outcome
from pulsewarden.recordings import Signal
from pulsewarden.scoring.alarm_table import RecordedAlarm
from pulsewarden.scoring.alarms import judge_alarms
from pulsewarden.scoring.channels import check_channels
from pulsewarden.scoring.detectors import Detectors, Model, detectors_for
from pulsewarden.scoring.packets import BED, packets_to_the_ends
from pulsewarden.signals import Packet, reading
from pulsewarden.verdicts import Alarm, Item, Pulse

_PACKETS_A_CALL = 32
"""Half an hour of pleth: enough for the detectors to batch their work, and small in memory."""


def score_signals(
    signals: Iterable[Signal],
    *,
    kind: str = Pulse.kind,
    model: Model = None,
    readings: Iterable[tuple[float, str, float]] = (),
    alarms: Sequence[RecordedAlarm] = (),
) -> Iterator[Item]:
    """Like `score`, for the channels of a file of any length, which are read piece by piece.

    For the kind `trends`, `readings` adds single values, each as (seconds, channel, value). The
    kind `alarms` gives one item for each of `alarms`.
    """
    detectors = detectors_for(kind, model)
    signals = list(signals)
    loose = [reading(BED, round(at_s * 1e6), name, x) for at_s, name, x in sorted(readings)]
    rates = {signal.channel: signal.fs for signal in signals}
    check_channels(detectors, rates | {packet.channel: MAX_TREND_FS for packet in loose})
    if kind == Alarm.kind:
        return judge_alarms(alarms, signals, detectors)
    return _judge([*map(packets_to_the_ends, signals), iter(loose)], detectors)


def _order_key(packet: Packet) -> tuple[int, bool, bool]:
    """The sort key that puts each packet after the waveforms that it is judged by.

    Other waves come after the ECG. A slow channel comes after all, at the time of its last sample.
    """
    if packet.fs <= MAX_TREND_FS:
        last_s = 0 if packet.is_reading else (len(packet.samples) - 1) / packet.fs
        return packet.start_us + round(last_s * 1e6), True, False
    return packet.start_us, False, not is_ecg(packet.channel)


def _judge(sources: list[Iterator[Packet]], detectors: Detectors) -> Iterator[Item]:
    def items_of(outcomes: list[Outcome]) -> list[Item]:
        return outcomes[0].items.get(detectors[-1].kind, []) if outcomes else []

    engine = Engine(detectors)
    batch: list[Packet] = []
    for packet in heapq.merge(*sources, key=_order_key):
        # Channels that start together go in together, or one would seem to lag.
        if (
            len(batch) >= _PACKETS_A_CALL
            and _order_key(packet)[0] > _order_key(batch[-1])[0] + 1_000_000
        ):
            yield from items_of(engine.push(batch))
            batch = []
        batch.append(packet)
    yield from items_of(engine.push(batch))
    yield from items_of(engine.flush([BED]))
