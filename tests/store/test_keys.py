import pytest

from pulsewarden.errors import PulsewardenError
from pulsewarden.store import KeyCheck, LayoutError
from pulsewarden.store.redis import layout

pytestmark = pytest.mark.anyio


async def test_a_key_works_until_it_is_revoked_and_only_its_hash_is_stored(any_store):
    keys = any_store.keys
    assert await keys.check(None) == KeyCheck(required=False, key=None)
    secret = await keys.add("passerelle é", "ingest")
    await keys.add("other", "read")
    assert (await keys.check(secret)).key.role == "ingest"
    assert secret.encode() not in b"".join(await any_store.connection.call("HGETALL", layout.KEYS))

    await keys.revoke("passerelle é")
    for offered in (secret, "", "\ud800", (await keys.list())[0].digest):
        assert await keys.check(offered) == KeyCheck(required=True, key=None)
    await keys.revoke("other")
    assert (await keys.check(None)).required


async def test_names_are_checked(store):
    await store.keys.add("é", "read")
    for name, fault in (("é", "exists"), ("", "printable"), ("a\n", "printable")):
        with pytest.raises(PulsewardenError, match=fault):
            await store.keys.add(name, "read")
    with pytest.raises(PulsewardenError, match="no key is named"):
        await store.keys.revoke("b")


async def test_a_newer_key_is_refused(store):
    await store.connection.call("HSET", layout.KEYS, "digest", '{"version": 2}')
    with pytest.raises(LayoutError, match="newer"):
        await store.keys.list()
