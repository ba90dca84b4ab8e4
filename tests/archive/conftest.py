import pytest

from pulsewarden.archive.archiver import shard_archiver
from pulsewarden.store.archived import catalog
from tests.archive.ward import open_ward


@pytest.fixture
def brisk(monkeypatch):
    """Lets all be due at once, and no compaction happen unasked."""
    monkeypatch.setattr(shard_archiver, "_SHORTEST_CYCLE_S", 0.001)
    monkeypatch.setattr(shard_archiver, "_CYCLES_SHARED", 10**8)
    monkeypatch.setattr(shard_archiver, "_CYCLES_IDLE", 10**8)
    monkeypatch.setattr(catalog, "FEED_STAYS_S", 0.001)


@pytest.fixture
async def ward(url, tmp_path, brisk):
    async with open_ward(url, tmp_path / "archive") as opened:
        yield opened
