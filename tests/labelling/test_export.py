import numpy as np
import pytest

from pulsewarden.errors import PulsewardenError
from pulsewarden.labelling.export import export
from pulsewarden.signals import Packet
from pulsewarden.store.labels.label_store import LabelStore
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.truth import CLEAN, Truth
from tests.labelling.signals import admit, draft, ramp
from tests.store.making import T0
from tests.worker.driving import toy_worker, work

pytestmark = pytest.mark.anyio


@pytest.fixture
def labels(store):
    return LabelStore(store)


def labelled_samples(folder):
    """The first and last sample of each label, which on a ramp say what it covers."""
    data = DataSet.open(folder)
    found = []
    for record in data.records:
        pleth = data.pleth(record)
        for label in data.labels(record):
            covered = pleth.samples[round(label.start_s * pleth.fs) : round(label.end_s * pleth.fs)]
            found.append((covered[0], covered[-1], label.artifact, label.author))
    return sorted(found)


async def test_labels_cover_the_same_samples_in_the_data_set(store, labels, tmp_path):
    await admit(store, "a", ramp(400))
    await labels.edit("a", "=ada", [draft(50, 52), draft(60, 61, "clean"), draft(300, 301)])
    (undone,) = await labels.edit("a", "=ada", [draft(70, 71)])
    await labels.edit("a", "=ada", withdraw=[undone.id])
    await store.discharge("a")

    summary = await export(labels, tmp_path / "set")
    assert summary.seconds == {"artifact": 3, "clean": 1}
    assert len(summary.subjects) == 2
    assert [row[:3] for row in labelled_samples(tmp_path / "set")] == [
        (50 * 128, 52 * 128 - 1, True),
        (60 * 128, 61 * 128 - 1, False),
        (300 * 128, 301 * 128 - 1, True),
    ]
    assert ",=ada" not in (tmp_path / "set" / "labels.csv").read_text()


async def test_not_typical_reaches_training_and_disputes_no_clean_label(store, labels, tmp_path):
    await admit(store, "a", ramp(30))
    await labels.edit("a", "ada", [draft(10, 11, "clean", atypical=True)])
    await labels.edit("a", "bo", [draft(9, 12, "clean")])
    summary = await export(labels, tmp_path)
    assert (summary.seconds["clean"], summary.atypical_s, summary.disputed_s) == (3, 1, 0)

    data = DataSet.open(tmp_path)
    truth, starts_s = Truth.given(data, data.records[0]), np.array([9.0, 10, 11])
    assert truth.of_pulses(starts_s, starts_s + 1).tolist() == [CLEAN] * 3
    assert truth.atypical_pulses(starts_s, starts_s + 1).tolist() == [False, True, False]


@pytest.mark.parametrize(("fs", "ecg_fs"), [(128, 250), (125, 125), (62.4725, 499.78), (300, 125)])
async def test_the_ecg_lies_alongside_the_pleth(store, labels, tmp_path, fs, ecg_fs):
    await admit(store, "a", ramp(150, fs) / fs, fs=fs, ecg=(ramp(150, ecg_fs) / ecg_fs, ecg_fs))
    await labels.edit("a", "ada", [draft(70, 71)])
    await export(labels, tmp_path)

    data = DataSet.open(tmp_path)
    pleth, ecg = data.signals(data.records[0])
    assert (pleth.channel, pleth.fs, ecg.channel) == ("pleth", pytest.approx(fs), "ecg")
    assert ecg.fs >= ecg_fs - 1e-6
    # Both hold the time at which they were sampled.
    along = ecg.samples[:: round(ecg.fs / fs)]
    assert np.isfinite(along).mean() > 0.95
    assert np.nanmax(np.abs(along - pleth.samples)) < 0.01


@pytest.mark.parametrize("scale", [0, 1e-9, 1, 1e25])
async def test_any_scale_and_missing_samples_come_back(store, labels, tmp_path, scale):
    samples = scale * ramp(20)
    samples[700:900] = np.nan
    await admit(store, "a", samples)
    await labels.edit("a", "ada", [draft(0, 20)])
    await export(labels, tmp_path)
    data = DataSet.open(tmp_path)
    np.testing.assert_allclose(data.pleth(data.records[0]).samples, samples, rtol=1e-6)


async def test_a_drifting_clock_does_not_shift_labels(store, labels, tmp_path):
    samples, period_s = ramp(600), 5.005
    await store.ingest(
        [
            Packet("a", round((T0 + n * period_s) * 1e6), 128.0, samples[640 * n : 640 * (n + 1)])
            for n in range(120)
        ]
    )
    await work(toy_worker(store))
    await labels.edit("a", "ada", [draft(1, 590)])
    (under, *_) = await store.waveform("a", "pleth", T0 + 590, T0 + 591)
    await export(labels, tmp_path)
    ((_, last, _, _),) = labelled_samples(tmp_path)
    assert abs(last - under.samples[0]) <= 2 < 590 * 128 - last


async def test_a_gap_ends_a_record(store, labels, tmp_path):
    await admit(store, "a", ramp(30))
    await admit(store, "a", 1e4 + ramp(60), at_s=50)
    await labels.edit("a", "ada", [draft(29, 51)])
    await export(labels, tmp_path)
    covered = [row[:2] for row in labelled_samples(tmp_path)]
    assert covered == [(29 * 128, 30 * 128 - 1), (1e4, 1e4 + 127)]


async def test_two_authors(store, labels, tmp_path):
    await admit(store, "a", ramp(200))
    await labels.edit("a", "ada", [draft(50, 54)])
    await labels.edit("a", "bo", [draft(51, 52), draft(53, 55, "clean"), draft(90, 91)])

    assert (await export(labels, tmp_path / "all")).disputed_s == 1
    assert [(row[0] / 128, *row[2:]) for row in labelled_samples(tmp_path / "all")] == [
        (50, True, "ada"),
        (51, True, "ada; bo"),
        (52, True, "ada"),
        (54, False, "bo"),
        (90, True, "bo"),
    ]
    for author in ("ada", "bo"):
        await export(labels, tmp_path / author, author)
    assert labelled_samples(tmp_path / "ada") == [(50 * 128, 54 * 128 - 1, True, "ada")]
    (signal,) = (tmp_path / "ada").glob("*.dat")
    assert signal.read_bytes() == (tmp_path / "bo" / signal.name).read_bytes()


async def test_a_bed_whose_clock_was_reused_gives_each_label_its_own_signal(
    store, labels, tmp_path
):
    await admit(store, "a", ramp(60))
    await labels.edit("a", "ada", [draft(10, 11)])
    await store.discharge("a")
    await admit(store, "a", 1e5 + ramp(60))
    await labels.edit("a", "ada", [draft(20, 21)])
    await export(labels, tmp_path)
    assert [row[0] for row in labelled_samples(tmp_path)] == [10 * 128, 1e5 + 20 * 128]


async def test_subjects_follow_patients_whom_nothing_names(store, labels, tmp_path):
    for bed, patient in [("picu-1", "mrn-77"), ("picu-2", "mrn-77"), ("picu-3", "mrn-88")]:
        await admit(store, bed, ramp(20), patient=patient)
        await labels.edit(bed, "ada", [draft(1, 2)])
    await export(labels, tmp_path)

    records = DataSet.open(tmp_path).records
    assert (len(records), len({record.subject for record in records})) == (3, 2)
    written = b"".join(path.name.encode() + path.read_bytes() for path in tmp_path.iterdir())
    assert not any(word in written for word in (b"mrn-", b"picu", b"/2023"))


async def test_refusals_name_the_cause_and_write_nothing(store, labels, tmp_path):
    with pytest.raises(PulsewardenError, match="holds no labels"):
        await export(labels, tmp_path / "set")
    await admit(store, "a", ramp(20))
    await labels.edit("a", "ada", [draft(1, 2)])
    with pytest.raises(PulsewardenError, match=r"no label is by 'bo'\. The authors are 'ada'"):
        await export(labels, tmp_path / "set", "bo")
    assert not list(tmp_path.iterdir())

    (tmp_path / "labels.csv").write_text("mine")
    with pytest.raises(PulsewardenError, match="new or empty folder"):
        await export(labels, tmp_path)
    assert (tmp_path / "labels.csv").read_text() == "mine"
