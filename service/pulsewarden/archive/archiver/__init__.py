"""Moves history from Redis to the archive, and maintains the files there.

process         runs `__main__` as a child process, and restarts it
loop            visits each shard in turn
shard_archiver  does the work on one shard, in steps that survive a crash
conversion      turns Redis's buckets into tables
compaction      chooses the files to merge, and `rewriting` merges them
location        checks that the volume is this store's archive, and has space
"""

from pulsewarden.archive.archiver.process import archiving

__all__ = ["archiving"]
