#!/bin/sh
# Makes the snapshot on standard input the data of the stopped Redis whose folder this is run in.
# With the append-only file on, Redis ignores dump.rdb, so the snapshot becomes that file's base.
set -eu

new=$(mktemp -d restoring.XXXXXX)
trap 'rm -rf "$new"' EXIT
cat > "$new/appendonly.aof.1.base.rdb"
if ! redis-check-rdb "$new/appendonly.aof.1.base.rdb" > /dev/null; then
    echo "error: that is not a whole Redis snapshot. Nothing was changed." >&2
    exit 1
fi
echo "file appendonly.aof.1.base.rdb seq 1 type b" > "$new/appendonly.aof.manifest"

if [ -d appendonlydir ]; then
    old=$(mktemp -d before-restore.XXXXXX)
    mv appendonlydir "$old"
    echo "The data that was there is now in $old."
fi
mv "$new" appendonlydir
echo "Restored."
