"""Keeps older history as Parquet files, in a folder or an S3 store. See docs/storage.md.

`format` reads and writes the files, and knows nothing of Redis. The store reads history through it.
`archiver` builds on both: it moves history from the store into files, and maintains those files.
"""
