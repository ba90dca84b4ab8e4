"""Puts signal into a store as a worker does, for labels to be made on."""

import numpy as np

from pulsewarden.engine import cut_packets
from pulsewarden.store.labels.label_store import LabelDraft
from tests.store.making import T0
from tests.worker.driving import toy_worker, work


def ramp(seconds, fs=128):
    """Each sample holds its own number, so any copy tells where it came from."""
    return np.arange(round(seconds * fs), dtype=float)


def draft(start_s, end_s, label="artifact", atypical=False):
    return LabelDraft(T0 + start_s, T0 + end_s, label, atypical)


def spans(labels):
    return [(label.start_s - T0, label.end_s - T0, label.label) for label in labels]


async def admit(store, bed, samples, at_s=0, fs=128, patient=None, **other_channels):
    """`other_channels` are (samples, fs) by name."""
    start_us = round((T0 + at_s) * 1e6)
    packets = [
        packet
        for channel, signal in {"pleth": (samples, fs), **other_channels}.items()
        for packet in cut_packets(bed, *signal, start_us, channel=channel, patient=patient)
    ]
    await store.ingest(sorted(packets, key=lambda packet: packet.start_us))
    await work(toy_worker(store))
