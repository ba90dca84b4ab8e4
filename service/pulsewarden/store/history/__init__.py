"""Reads stored verdicts and samples, by signal time or as a live feed.

series         finds a range's buckets, in Redis and in the archive
item_pages     verdicts, page by page; `overlay` merges backfill into them
waveform       samples
minutes        sums of verdicts by the minute
readings       one channel's readings as arrays
feed           verdicts as they are published; `feed_archived` reads its archived part
"""
