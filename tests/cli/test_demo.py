import re
import signal
import subprocess
from functools import partial
from itertools import takewhile

import psutil

from pulsewarden import Client
from pulsewarden.demo import DEFAULT_BEDS, ward_packets
from pulsewarden.signals import BedEvent
from tests.engine.toy import T0_US
from tests.support.service import PATIENCE_S, PROGRAM, clean_environment, is_running, wait_until

READINGS = {"spo2", "hr"}
MONITORED = "simulated-PICU.3-child"


def test_every_channel_runs_on_without_a_break():
    ends_us = {}
    for packet in takewhile(lambda each: each.start_us < T0_US + 700e6, ward_packets(3, T0_US)):
        if isinstance(packet, BedEvent):
            continue
        assert ends_us.get((packet.bed, packet.channel), packet.start_us) == packet.start_us
        next_us = packet.start_us + 5_000_000 if packet.is_reading else packet.end_us
        ends_us[packet.bed, packet.channel] = next_us
    assert {channel for _, channel in ends_us} == {
        "pleth",
        "ecg",
        "abp",
        "red",
        "ir",
        *READINGS,
        "abp_mean",
    }


def test_the_demo_fills_a_ward_and_leaves_nothing_behind(tmp_path_factory):
    folder = tmp_path_factory.mktemp("d")
    environment = clean_environment(TMPDIR=str(folder), PULSEWARDEN_DATA_DIR=str(folder / "real"))
    command = [*PROGRAM, "demo", "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as demo:
        try:
            url = re.search(r"(http://\S+) with 6 simulated beds", demo.stdout.readline())[1]
            with Client(url) as client:
                units = {bed["bed"].partition(".")[0] for bed in client.beds()}
                assert (len(client.beds()), len(units)) == (DEFAULT_BEDS, 3)
                for bed in client.beds():
                    assert bed["bed"].startswith("simulated")
                    assert "clean" in {item["verdict"] for item in client.items(bed["bed"])}
                    readings = client.items(bed["bed"], "trends")
                    assert {item["channel"] for item in readings} - {"abp_mean"} == READINGS
                beats = partial(client.items, MONITORED, "arterial")
                wait_until(lambda: any(beat["reason"] == "flush" for beat in beats()), "a flush")
                alarms = wait_until(
                    lambda: len(a := [*client.items(MONITORED, "alarms")]) > 1 and a
                )
                assert {(alarm["type"], alarm["finding"]) for alarm in alarms} == {
                    ("low", "supported"),
                    ("asystole", "contradicted"),
                }
            children = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(PATIENCE_S) == 0
        assert "pulsewarden.audit" not in demo.stderr.read()
    wait_until(lambda: not any(map(is_running, children)), "the demo's processes to end")
    assert not [*folder.glob("pulsewarden-demo-*"), *folder.glob("real")]
