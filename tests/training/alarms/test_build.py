import shutil

import numpy as np

from pulsewarden.detectors.alarms import load
from pulsewarden.dsp.resample import FS
from pulsewarden.model_files import OnnxModel
from pulsewarden.simulator import simulate
from pulsewarden_training.alarms.strips import label_by_rule
from pulsewarden_training.cli.alarm_model import command
from pulsewarden_training.trends.alarms import subjects_trained_on


def test_a_plain_lead_labels_a_ruined_one():
    heart = simulate(60, 90)
    noise = np.random.default_rng(0).normal(size=60 * FS)
    _, ruined = label_by_rule([heart.ecg(FS), noise])
    assert ruined.is_known.mean() > 0.9
    assert np.abs(ruined.beats[:, None] / FS - heart.beats_s).min(axis=1).max() < 0.05
    assert not label_by_rule([noise])[0].is_known.any()


def test_the_command_makes_a_model_that_the_service_loads(data_dir, tmp_path):
    seen = subjects_trained_on()
    names = sorted(path.stem for path in (data_dir / "train/icu-alarms").glob("*.hea"))
    trained, kept_out = [n for n in names if n in seen][:2], next(n for n in names if n not in seen)
    parts = {"ecg/mitdb": ["119"], "ecg/noise": ["em"], "train/icu-alarms": [*trained, kept_out]}
    for folder, records in parts.items():
        (tmp_path / folder).mkdir(parents=True)
        for path in (data_dir / folder).iterdir():
            if path.stem in records:
                shutil.copy(path, tmp_path / folder)
    rows = "".join(f"{name},{name},asystole,false,300\n" for name in (*trained, kept_out))
    header = "record,subject,alarm,alarm_was,alarm_at_s\n"
    (tmp_path / "train/icu-alarms/records.csv").write_text(header + rows)

    command(tmp_path, tmp_path / "out", examples=100, steps=2)
    path = tmp_path / "out/alarms.onnx"
    assert load(str(path)).model_name == "alarms"
    assert OnnxModel.open(path, kind="alarms", input_version=1).provenance["trained_on"] == trained
