"""HL7 messages and FHIR resources, written out as gateways write them."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

START = datetime(2020, 1, 1, 8, tzinfo=UTC)
START_US = round(START.timestamp() * 1e6)
PLETH = "150452^MDC_PULS_OXIM_PLETH^MDC"
RATE = "68320^MDC_ATTR_SAMPLE_RATE^MDC"
SPO2 = "150456^MDC_PULS_OXIM_SAT_O2^MDC"
LOW = "196670^MDC_EVT_LO^MDC"
MDC = "urn:iso:std:iso:11073:10101"


def stamp(seconds):
    return f"{START + timedelta(seconds=seconds):%Y%m%d%H%M%S.%f}"[:-2] + "+0000"


def wave(samples=range(60), code=PLETH, path="1.1.1.1", attributes=((RATE, 60),), tail=""):
    rows = [f"OBX|1|NA|{code}|{path}|{'^'.join(map(str, samples))}||||||R{tail}"]
    return rows + [
        f"OBX|{n}|NM|{name}|{path}.{n}|{value}||||||R"
        for n, (name, value) in enumerate(attributes, start=1)
    ]


def oru(rows=None, second=0, place="PICU^2^7", *, times=None, kind="ORU^R01", acks="|", charset=""):
    times = times or (stamp(second), stamp(second + 1))
    segments = [
        f"MSH|^~\\&|Gateway|Ward|||{times[0]}||{kind}|id{second}|P|2.6|||{acks}||{charset}",
        "PID|||p-123^^^Hospital||Roe^Robin||20190203",
        f"PV1||I|{place}",
        f"OBR|1|||CONTINUOUS WAVEFORM|||{times[0]}|{times[1]}",
        *(wave() if rows is None else rows),
    ]
    return "\r".join(segments) + "\r"


def alarm(
    phase="start",
    second=0,
    place="PICU^2^7",
    *,
    event=LOW,
    source=f"NM|{SPO2}|1.1.1.2.2|84|%|88-100",
    state="active",
    own_id="a1",
    parent_id="",
    flags="",
):
    """An ORU^R40 message as IHE lays it out. The message is made 3 s after the alarm's time."""
    parent = f"^{parent_id}&Gateway" if parent_id else ""
    rows = [
        f"OBX|1|ST|{event}|1.1.1.2.1|Alarm|||{flags}|||R|||{stamp(second)}",
        f"OBX|2|{source}",
        f"OBX|3|ST|68481^MDC_ATTR_EVENT_PHASE^MDC|1.1.1.2.3|{phase}",
        f"OBX|4|ST|68482^MDC_ATTR_ALARM_STATE^MDC|1.1.1.2.4|{state}",
    ]
    header, patient, visit = oru([], second + 3, place, kind="ORU^R40").split("\r")[:3]
    request = f"OBR|1||{own_id}|196616^MDC_EVT_ALARM^MDC|||{stamp(second + 3)}{'|' * 22}{parent}"
    return "\r".join([header, patient, visit, request, *rows]) + "\r"


def adt(trigger, pid_3, second=600, place="Ward 4^^12", before=""):
    """An ADT message from a hospital's system, which spells beds in its own way."""
    segments = [
        f"MSH|^~\\&|HIS|Hospital|||{stamp(second + 60)}||ADT^{trigger}|adt{second}|P|2.5",
        f"EVN|{trigger}|{stamp(second)}",
        f"PID|||{pid_3}||Roe^Robin",
        f"PV1||I|{place}|||{before}",
    ]
    return "\r".join(segments) + "\r"


def vendor(name):
    """The messages of a file in `vendors`. They follow a vendor's layout, with made-up values."""
    text = (Path(__file__).parent / "vendors" / f"{name}.hl7").read_text()
    return [message.strip().replace("\n", "\r") + "\r" for message in text.split("\n\n")]


def observation(data="1 2 3", second=0, period=8, sampled=None, **fields):
    return {
        "resourceType": "Observation",
        "status": "final",
        "code": {"coding": [{"system": MDC, "code": "150452"}]},
        "subject": {"reference": "Patient/p-123", "display": "Robin Roe"},
        "device": {"reference": "Device/monitor-7"},
        "effectiveDateTime": (START + timedelta(seconds=second)).isoformat(),
        "valueSampledData": {
            "origin": {"value": 0},
            "period": period,
            "dimensions": 1,
            "data": data,
            **(sampled or {}),
        },
        **fields,
    }


def bundle(*resources):
    entries = [{"resource": resource} for resource in resources]
    return {"resourceType": "Bundle", "type": "collection", "entry": entries}


def numeric(value, code=SPO2, path="1.1.1.2", unit="%", flags="", status="R"):
    return f"OBX|9|NM|{code}|{path}|{value}|{unit}||{flags}|||{status}"


def quantity(value, second=0, unit="%", **fields):
    """An SpO2, unless `code` says otherwise."""
    resource = observation(second=second)
    del resource["valueSampledData"]
    code = {"coding": [{"system": "http://loinc.org", "code": "59408-5"}]}
    return resource | {"code": code, "valueQuantity": {"value": value, "code": unit}} | fields
