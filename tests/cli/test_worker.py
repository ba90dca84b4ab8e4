import subprocess

from tests.support.service import PROGRAM, clean_environment


def test_a_worker_without_a_redis_says_what_to_do():
    done = subprocess.run(
        [*PROGRAM, "worker"], env=clean_environment(), capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "--redis-url" in done.stderr
