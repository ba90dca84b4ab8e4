"""A store with an archive, history of every sort to put in it, and all ways to read it back."""

import asyncio
import random
import secrets
from contextlib import asynccontextmanager
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow.parquet as pq
from msgspec.structs import astuple, replace

from pulsewarden.archive.archiver import shard_archiver
from pulsewarden.archive.archiver.loop import Archiver
from pulsewarden.engine.stays import StayRecord, patient_digest, stay_id
from pulsewarden.signals import WaveSegment
from pulsewarden.store import Limits, Whose, open_store
from pulsewarden.store.archived import archive_status
from pulsewarden.store.beds.summary import BedSummary
from pulsewarden.store.queue.consumer import BedChange, ShardBatch
from pulsewarden.verdicts import KINDS, EcgEpoch, Pulse, TrendSample, Verdict, Window
from tests.store.making import T0, Holder
from tests.support.redis_fixtures import eventually

FS = 25
BEDS = ("a", "..", "Bett ü\\*{x}%2F=1")
PATIENTS = ("MRN-ada-4711", "MRN-ben-0815")
CHANGE_S, END_S, GAP_S = 1000, 2000, (250, 900)
"""The second patient comes at the first. The live signal has a gap, which backfill partly fills."""


@asynccontextmanager
async def open_ward(url, archive, **limits):
    limits = {"archive_url": str(archive), "archive_after_s": 0.001, "shards": 2} | limits
    async with open_store(url, Limits(**limits)) as store:
        yield Ward(store, await Holder(store).beat())


def stay_of(bed, number):
    start_s, end_s = (0, CHANGE_S, END_S)[number : number + 2]
    times_us = (T0 + start_s) * 10**6, (T0 + end_s) * 10**6
    digest = patient_digest(PATIENTS[number])
    return StayRecord(stay_id(bed, bytes([number])), digest, *times_us, is_open=bool(number))


class Ward:
    def __init__(self, store, holder):
        self.store, self.holder, self.call = store, holder, store.connection.call
        self.archiver = Archiver(store) if store.limits.archive_url else None
        self.folder = Path(store.limits.archive_url or "")

    async def commit(self, bed, change):
        shard = await self.store.connection.shard_of(bed)
        await self.call("ZADD", f"pw:{{{shard}}}:arrivals", 2**50, bed)
        await self.holder.beat()
        assert await self.holder.queue.commit({shard: ShardBatch([], True, changes={bed: change})})

    async def play(self, from_s=0, to_s=END_S, beds=BEDS, *, backfilled=False, kinds=KINDS):
        for bed in beds:
            change = BedChange(BedSummary(), b"state")
            for at_s in range(from_s, to_s, 50):
                _add_history(change, bed, at_s, backfilled, kinds)
            await self.commit(bed, change)

    async def fill(self):
        await self.play()
        await self.play(300, 400, backfilled=True)
        await self.play(550, 600, backfilled=True)

    async def archive(self):
        """Until Redis has no history left."""

        async def is_done():
            await self.archiver.round()
            shards = await archive_status.census(self.store.connection)
            return not any(shard.oldest_age_ms or shard.garbage for shard in shards)

        await asyncio.sleep(0.003)
        await eventually(is_done, "the archiver")

    async def compact(self):
        with patch.object(shard_archiver, "_CYCLES_IDLE", 0):
            await self.archive()

    def files(self, table="*"):
        return sorted(self.folder.glob(f"v1/{table}/*/*.parquet"))

    def rows(self, table):
        """As a researcher finds them, in no order."""
        found = (row for file in self.files(table) for row in pq.read_table(file).to_pylist())
        return sorted(map(repr, found))

    async def pages(self, bed, kind="pulses", *span, limit=1000, cursor=None, **filters):
        pages = []
        while not pages or cursor:
            page = await self.store.items(
                bed, kind, *span or (None, None), limit, cursor, **filters
            )
            pages.append(page)
            cursor = page.next
        return pages

    async def samples(self, bed, channel="pleth", span=(T0, T0 + END_S), whose=None):
        segments = await self.store.waveform(bed, channel, *span, whose)
        return [astuple(replace(each, samples=each.samples.tobytes())) for each in segments]

    async def everything(self, beds=BEDS, spans=3):
        """The answers to many reads, the same each time."""
        chance, answers, store = random.Random(1), {}, self.store
        edges = [(450, 460), (600, 605), (620, 630), (1199.5, 1201), (CHANGE_S - 1, CHANGE_S + 1)]
        edges += (sorted(chance.uniform(-50, END_S + 50) for _ in "ab") for _ in range(spans))
        for bed in beds:
            for kind in KINDS:
                answers[bed, kind] = await self.pages(bed, kind, limit=700)
            for channel in ("pleth", "ecg"):
                answers[bed, channel, "samples"] = await self.samples(bed, channel)
            answers[bed, "channels"] = await store.channels(bed)
        bed = beds[0]
        for number, (from_s, to_s) in enumerate(edges if spans else ()):
            span = T0 + from_s, T0 + to_s
            whose = (None, Whose(patient=PATIENTS[0]), Whose(stay_of(bed, 1).id))[number % 3]
            for who in {None, whose}:
                answers[bed, span, who] = [
                    await self.pages(bed, "pulses", *span, whose=who),
                    await self.pages(bed, "pulses", *span, whose=who, verdicts=[Verdict.NO_DATA]),
                    await self.pages(bed, "pulses", *span, limit=150, where={"typical": True}),
                    await self.pages(bed, "windows", *span, limit=20, verdicts=[Verdict.CLEAN]),
                    await self.pages(bed, "trends", *span, limit=9, whose=who),
                    await self.samples(bed, span=span, whose=who),
                    [np.asarray(each).tolist() for each in await store.minutes(bed, *span, who)],
                    await store.waveform_span(bed, "pleth", who, span[0]),
                    await store.waveform_end(bed, "pleth", who),
                ]
        return answers

    async def cursor(self):
        async with self.store.subscribe() as subscription:
            return subscription.cursor

    async def updates(self, cursor, **options):
        """All that follow the cursor, by bed, each with its place."""
        last, model = BedChange(BedSummary(), b"state"), secrets.token_hex()
        last.add_items("pulses", [Pulse(0, 1, Verdict.CLEAN, 0.0, None, model, None)])
        for bed in ("last", "last 1"):  # one in each shard
            await self.commit(bed, last)
        found, ends = [], 0
        async with self.store.subscribe(cursor=cursor, backfill=True, **options) as subscription:
            async with asyncio.timeout(60):
                async for update, _ in subscription:
                    if not update.bed.startswith("last"):
                        whose = update.bed, update.place, update.stay, update.patient
                        found.append((*whose, update.kind, update.backfilled, update.items))
                    elif update.items[0].model == model and (ends := ends + 1) == 2:
                        return sorted(found, key=lambda each: each[:2])
        return None


def _add_history(change, bed, at_s, backfilled, kinds):
    """50 s of it."""
    chance, start_s = np.random.default_rng([at_s, len(bed), backfilled]), T0 + at_s
    stay = stay_of(bed, int(at_s >= CHANGE_S))
    change.add_stay(bed, stay)

    def add(items):
        if items[0].kind in kinds:
            change.add_items(items[0].kind, items, stay, backfilled=backfilled)

    if not backfilled and GAP_S[0] <= at_s < GAP_S[1]:
        if at_s == GAP_S[0]:
            add([Pulse(start_s, T0 + GAP_S[1], Verdict.NO_DATA, None, None, "m", None)])
        return
    edges_ms = 1000 * start_s + np.r_[0, np.sort(chance.choice(49_000, 39, False)) + 9, 50_000]
    pulses = []
    for a, b in pairwise(edges_ms.tolist()):
        score, confirmed = int(chance.integers(1001)) / 1000, (None, True, False)[a % 3]
        judged = [
            (
                Verdict.CLEAN,
                score,
                None,
                "m",
                (a + 1) / 1000,
                confirmed,
                (None, True, False)[a % 7 % 3],
            ),
            (Verdict.ARTIFACT, score, "motion", "other" if at_s == 1100 else "m", b / 1000),
            (Verdict.NO_PULSE, None, "flat", "m", None),
        ]
        pulses.append(Pulse(a / 1000, b / 1000, *judged[b % 5 % 3]))
    add(pulses)
    rate = (None, None) if at_s % 150 else (chance.uniform(30, 300), "even")
    add([Window(start_s, start_s + 30, Verdict.CLEAN, 0.25, None, "w", 0.1, *rate)])
    add([EcgEpoch(start_s, start_s + 10, Verdict.ARTIFACT, 1.0, "noise", "e")])
    for channel, value in (("spo2", 97.0), ("hr", None)):
        add([TrendSample(start_s, start_s + 1, Verdict.CLEAN, 0.0, None, "t", channel, value, 1.5)])

    wave = chance.integers(-900, 900, 50 * FS).astype(float)
    sorts = [wave, wave / 100, np.where(wave > 800, np.nan, wave), wave / 7, wave * 1e7]
    for channel, samples in (("pleth", sorts[at_s // 200 % 5]), ("ecg", sorts[at_s // 50 % 5])):
        patient = stay.patient if at_s else None
        for offset_s in (0, 25):
            part = samples[offset_s * FS : (offset_s + 25) * FS]
            segment = WaveSegment(start_s + offset_s, start_s + offset_s + 25, FS, part, patient)
            change.add_segment(channel, segment, stay, backfilled=backfilled)
