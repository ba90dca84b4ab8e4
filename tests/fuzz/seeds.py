"""Good inputs for the fuzzer to start from."""

import json

from tests.gateways.messages import adt, alarm, observation, oru, quantity, vendor
from tests.recordings import exports
from tests.recordings.samples import FS, moments, plain_lines, pleth

SAMPLES = pleth(0.8)
TABLES = [
    plain_lines(SAMPLES[:30]),
    ["Zeit;Pleth;HR", *(f'{t:%d.%m.%Y %H:%M:%S,%f};"1.234,5";-' for t in moments(20))],
    ["bed time_ms ppg", *(f"7 {8 * n + 900 * (n > 20)} {n % 9}" for n in range(40))],
    exports.empatica(SAMPLES[:20], FS),
    exports.biopac(SAMPLES[:20], FS),
    exports.labchart(SAMPLES[:20], FS) + exports.labchart(SAMPLES[:20], FS, 9),
    exports.vscapture(SAMPLES[:20], FS / 4),
    exports.serial(SAMPLES[:20]),
]
MESSAGES = [
    oru(),
    oru(times=("20201101013000", ""), acks="AL|AL"),
    alarm("continue", parent_id="a0"),
    adt("A02", "^^^P^MR~7^^^P^VN", before="PICU^2^7"),
    *(text for name in ("mindray", "philips", "ge", "masimo") for text in vendor(name)),
]
RESOURCES = [
    observation("1 E 3 L", sampled={"factor": 0.5}),
    observation(
        sampled={"origin": {"value": 0, "code": "kPa"}},
        code={"coding": [{"code": "150016"}]},
        bodySite={"text": "radial artery"},
    ),
    quantity(97, subject={"reference": "#p"}, contained=[{"resourceType": "Patient", "id": "p"}]),
]
SEEDS = {
    "table": ["\n".join(lines).encode() for lines in TABLES],
    "hl7": [text.encode() for text in MESSAGES],
    "fhir": [json.dumps(resource).encode() for resource in RESOURCES],
}
