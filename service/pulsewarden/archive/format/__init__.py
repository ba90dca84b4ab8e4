"""The archive's Parquet files: names, columns, reading and writing. It knows no Redis."""
