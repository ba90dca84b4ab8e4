"""Each target takes any bytes, and raises only if its parser neither read nor refused them."""

from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

from pulsewarden.api.payloads.bodies import check_depth, decode
from pulsewarden.api.payloads.problems import Problem
from pulsewarden.gateways import adt, alarm_history, fhir, oru
from pulsewarden.gateways.hl7 import AckCode, Message, acknowledgements
from pulsewarden.gateways.local_times import LocalTimes
from pulsewarden.gateways.measurements import AlarmReport
from pulsewarden.gateways.waves import BadMessage
from pulsewarden.recordings import RecordingError, read_signals

ZONE = ZoneInfo("America/Toronto")


def table(data):
    # The other formats are parsed by their own libraries.
    if not data[:1].isalnum() or data.startswith((b"PK", b"PAR1", b"VITA", b"MATLAB", b"0   ")):
        return
    with TemporaryDirectory() as folder:
        (path := Path(folder, "table.csv")).write_bytes(data)
        try:
            signals = read_signals(path, fs=125 if len(data) % 2 else None)
        except RecordingError as error:
            # An unforeseen exception is reported as damage, with itself as the cause.
            if not isinstance(error.__cause__, RecordingError):
                raise
            return
    for signal in signals:
        assert signal.fs > 0
        assert sum(run.length for run in signal.runs) == len(signal.spool)
        starts_s = [start_s for start_s, _ in signal.pieces(1000 / signal.fs)]
        assert starts_s == sorted(set(starts_s))


def hl7(data):
    message, cause = None, ""
    try:
        message = Message.parse(data)
        oru.read_packets(message, ZONE, {"9001": "red"})
        adt.read_departure(message, LocalTimes(ZONE))
        for finding in oru.read_message(message, LocalTimes(ZONE), {}):
            if isinstance(finding, AlarmReport):
                history, event = alarm_history.follow((), finding)
                assert alarm_history.follow(history, finding) == (history, event)
    except BadMessage as error:
        cause = str(error)
    for outcome in AckCode:
        for ack in acknowledgements(message, outcome, cause):
            assert b"\x1c\r" not in ack, "ends its frame early"


def observation(data):
    with suppress(Problem, BadMessage):
        check_depth(data)
        for packet in fhir.read_packets(decode(data, fhir.Observation), None, {}, {}):
            assert packet.samples.ndim == 1


TARGETS = {"table": table, "hl7": hl7, "fhir": observation}
