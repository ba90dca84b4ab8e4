"""The benchmarks run, and the sizes that they report hold on real pleth."""

import re

from benchmarks import archive, storage


def test_real_pleth_with_its_verdicts_takes_under_1_4_bytes_a_sample(data_dir, capsys):
    sizes = ["--minutes", "40", "--days", "0.05", "--requests", "4"]
    archive.main([*sizes, "--data-set", str(data_dir / "train" / "icu-af")])
    printed = capsys.readouterr().out
    assert float(re.search(r"all ([\d.]+)", printed)[1]) < 1.4
    assert "by pyarrow alone" in printed


def test_redis_holds_at_most_half_a_megabyte_a_bed(data_dir, capsys):
    sizes = ["--beds", "1", "--hours", "0.75", "--cycle-s", "0.5"]
    storage.main([*sizes, "--data-set", str(data_dir / "train" / "icu-af")])
    _, _, redis_kb, archive_kb, *_ = capsys.readouterr().out.splitlines()[-1].split("|")
    assert int(redis_kb) <= 500
    assert int(archive_kb) > 0
