"""The archive's Parquet files: their names, columns and contents. It knows nothing of Redis.

    volume   a folder or an S3 prefix that holds the files
    layout   the files' paths, and what the catalog records about each file
    rows     an item in whole numbers, as Redis stores it too
    tables   each table's columns, and conversion from and to the store's rows
    files    writes and reads one file
    search   finds a range of buckets among the files

pyarrow is slow to load, so only `files` and `tables` import it at the top.
"""
