import asyncio
import socket

import pytest

from pulsewarden.api.server.transport import JoiningTransport

pytestmark = pytest.mark.anyio


@pytest.fixture
async def line():
    """A transport, and the socket at its other end."""
    near, far = socket.socketpair()
    transport, _ = await asyncio.get_running_loop().create_connection(asyncio.Protocol, sock=near)
    with far:
        far.setblocking(False)
        yield JoiningTransport(transport), far
        transport.abort()


async def test_writes_wait_for_the_end_of_the_turn_and_keep_their_order(line):
    transport, far = line
    transport.write(b"head")
    transport.write(b"body")
    with pytest.raises(BlockingIOError):
        far.recv(100)
    assert await asyncio.get_running_loop().sock_recv(far, 100) == b"headbody"


async def test_closing_sends_what_is_held(line):
    transport, far = line
    transport.write(b"farewell")
    transport.close()
    assert far.recv(100) == b"farewell"
    assert transport.is_closing()


async def test_a_writer_that_never_yields_still_fills_the_buffer_that_pauses_it(line):
    transport, _ = line
    for _ in range(2000):
        transport.write(bytes(1000))
    assert transport.get_write_buffer_size() > transport.get_write_buffer_limits()[1]
