"""Outages and wrong clocks, sent to a real service in real time, and read as a client reads them.

Every case has a bed of its own, and all run at once. A bed has pulses for 30 s. Its child arrests
in an outage, and from 80 s on its pleth is flat. Each SpO2 encodes its true time.
"""

import time
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pytest

from pulsewarden.api.payloads.times import format_time
from pulsewarden.rfc3339 import parse_us
from pulsewarden.simulator import simulate
from tests.support.service import Service

pytestmark = pytest.mark.starts_first

FS, OUTAGE_S, RESUMED_S, STORED_S, END_S = 100, 30, 80, 85, 140
HEART = simulate(END_S, 91, FS)
ECG = HEART.ecg(FS)


@dataclass
class Case:
    """What a gateway sends, by the second at which it sends it, and what the bed then showed."""

    sent: dict = field(default_factory=lambda: defaultdict(list))
    shown: dict = field(default_factory=dict)

    def send(self, from_s, to_s, patient="a", clock_s=0, speed=None, span_s=5, channels=None):
        """Live, or else stored signal at that many times real speed."""
        for start_s in range(from_s, to_s, span_s):
            end_s = start_s + span_s
            at_s = STORED_S + (start_s - from_s) // speed if speed else end_s
            part = slice(start_s * FS, end_s * FS)
            is_flat = start_s >= RESUMED_S
            waves = {"pleth": np.full(span_s * FS, 2048.0) if is_flat else HEART.samples[part]}
            waves["ecg"] = ECG[part]
            for channel in channels or ("pleth", "ecg", "spo2"):
                if channel == "spo2":
                    body = {"time": end_s - 1 + clock_s, "values": {"spo2": 80 + (end_s - 1) / 10}}
                else:
                    body = {"start": start_s + clock_s, "fs": FS, "channel": channel}
                    body["samples"] = waves[channel].tolist()
                self.sent[at_s].append(body | {"patient": patient})
        return self


def outage(clock_s=0, then="a", then_clock_s=0):
    return Case().send(0, OUTAGE_S, clock_s=clock_s).send(RESUMED_S, END_S, then, then_clock_s)


def make_cases():
    lossy = Case().send(0, OUTAGE_S)
    for at_s in range(OUTAGE_S + 9, END_S, 10):
        lossy.sent[at_s + 1].append({"start": at_s, "fs": FS, "samples": [2048.0] * FS})
    stray = outage()
    stray.sent[120].append({"patient": "c", "time": 120, "values": {"spo2": 99}})
    stepped = outage(then_clock_s=-3600).send(OUTAGE_S, 50, speed=3)
    return {
        "outage": outage(),
        "probe-off": outage().send(OUTAGE_S, RESUMED_S, channels=["ecg"]),
        "lossy": lossy,
        "next-patient": outage(120, "b").send(OUTAGE_S, 60, clock_s=120, speed=100),
        "put-right": outage(120).send(OUTAGE_S, RESUMED_S, clock_s=120, speed=100),
        "put-right-by-30": outage(30).send(OUTAGE_S, RESUMED_S, clock_s=30, speed=100),
        "stepped-back": stepped.send(50, RESUMED_S, clock_s=-3600, speed=3),
        "far-ahead": outage(300, "b"),
        "slow-newcomer": Case().send(0, RESUMED_S).send(RESUMED_S, END_S, "b", -120),
        "leap": Case().send(0, RESUMED_S).send(RESUMED_S, END_S, clock_s=3600),
        "stray": stray,
        "erased": outage(then="b").send(OUTAGE_S, 60, speed=100),
    }


class Run:
    def __init__(self, http):
        self.http, self.cases, self.start_s = http, make_cases(), round(time.time()) + 1

    def play(self):
        for second in range(END_S + 1):
            time.sleep(max(self.start_s + second - time.time(), 0))  # the gateway's own pace
            if second == RESUMED_S - 5:
                self.http.delete(f"/v1/stays/{self.stays('erased')[0]['stay']}").raise_for_status()
            for bed, case in self.cases.items():
                for body in case.sent[second]:
                    self._post(bed, body)
            for bed in self.get("/v1/beds"):
                self.cases[bed["bed"]].shown[second] = bed
        return self

    def _post(self, bed, body):
        key, route = ("time", "readings") if "time" in body else ("start", "packets")
        stamped = body | {key: format_time(self.start_s + body[key])}
        answer = self.http.post(f"/v1/beds/{bed}/{route}", json=stamped)
        assert answer.status_code in (202, 409), answer.text

    def get(self, path, **query):
        return self.http.get(path, params=query).raise_for_status().json()["items"]

    def items(self, bed, kind, **query):
        since = format_time(self.start_s - 7200)
        return self.get(f"/v1/beds/{bed}/{kind}", **{"from": since, "limit": 1000} | query)

    def stays(self, bed):
        return self.get("/v1/stays", bed=bed)

    def second(self, text):
        return parse_us(text) / 1e6 - self.start_s

    def seconds(self, items, *verdicts):
        chosen = (item for item in items if item["verdict"] in verdicts)
        return sum(self.second(item["end"]) - self.second(item["start"]) for item in chosen)


def test_the_past_is_never_shown_as_the_present_and_nothing_is_misdated(tmp_path, subtests):
    with Service(tmp_path) as service:
        run = Run(service.http).play()
        for bed in run.cases:
            with subtests.test(bed):
                check_the_present(run, bed)
                check_the_history(run, bed)
        with subtests.test("warnings"):
            assert "missing" in run.cases["lossy"].shown[END_S]["warnings"][0]
            for second in range(115, END_S):
                stray = run.cases["stray"].shown[second]
                assert (stray["admitting"], stray["clean_share"] is None) == (False, False)
            assert stray["warnings"][0].startswith("Conflict")


def check_the_present(run, bed):
    shown, has_outage = run.cases[bed].shown, bed not in ("slow-newcomer", "leap")
    rates = {second: each["heart_rate"] for second, each in shown.items() if each["heart_rate"]}
    assert rates, "it never showed a rate"
    assert max(rates) <= (OUTAGE_S + 21 if has_outage else RESUMED_S + 25)
    ends = {second: each["signal_end"] for second, each in shown.items() if each["signal_end"]}
    assert all(run.second(end) < second + 3 for second, end in ends.items())
    if bed != "lossy":
        assert run.items(bed, "pulses")[-1]["verdict"] == "no_pulse"
        assert shown[END_S]["clean_share"] is not None
        newest = run.get(f"/v1/beds/{bed}/waveform")
        assert {sample for each in newest for sample in each["samples"]} == {2048}
        assert run.second(newest[0]["start"]) > END_S - 45


def check_the_history(run, bed):
    stays = run.stays(bed)
    assert len(stays) == 1 + (bed in ("next-patient", "far-ahead", "slow-newcomer"))
    assert all(parse_us(a["end"]) <= parse_us(b["start"]) for a, b in pairwise(stays))
    assert run.second(stays[0]["start"]) == pytest.approx(RESUMED_S * (bed == "erased"), abs=2)
    pulses = run.items(bed, "pulses")
    assert all(a["end"] == b["start"] for a, b in pairwise(pulses))
    assert all(run.second(each["start"]) < RESUMED_S + 2 for each in pulses if each["typical"])
    readings = run.items(bed, "trends")
    for each in readings:
        assert run.second(each["start"]) == pytest.approx(10 * (each["value"] - 80), abs=2.5)
    if bed in ("slow-newcomer", "leap"):
        assert run.cases[bed].shown[END_S]["late_packets"] == 0
        assert run.seconds(run.items(bed, "ecg"), "clean") > END_S - 35
        assert len(readings) >= END_S // 5 - 2
    if bed in ("put-right", "put-right-by-30", "stepped-back"):
        assert run.seconds(pulses, "clean") > RESUMED_S - 20
    if bed == "next-patient":
        assert run.seconds(run.items(bed, "pulses", patient="a"), "clean") > 50
