import socket
import socketserver
import threading
import time
from contextlib import AsyncExitStack, contextmanager, suppress

import anyio
import pytest

import nestopt
from nestopt.backends.programs import LineServer
from nestopt.errors import ArgumentError, PoolError, SimulationError
from tests.backends.programs.support import replicate
from tests.backends.zeromq.support import background, until

pytestmark = pytest.mark.anyio


@contextmanager
def serving(answer, banner=b"", port=0, once=False):
    """Serve ``answer(line)`` on loopback; None hangs up. Gives the address."""
    connections = []

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            connections.append(self.connection)
            with suppress(OSError):
                self.wfile.write(banner)
                for line in self.rfile:
                    if (reply := answer(line)) is None:
                        return
                    self.wfile.write(reply)
                    if once:
                        return

    class Server(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True

    with Server(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()
            for connection in connections:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)


def product(line):
    x, seed = map(int, line.split()[1:])
    return b"OK %d.0D0\r\n" % (x * seed)


@pytest.mark.parametrize("once", [False, True])
async def test_many_requests_over_two_servers(once):
    with serving(product, b"Model 2.5\n\n", once=once) as a, serving(product, b"1\n2\n") as b:
        options = {"result": r"OK (\S+)", "greeting": 2, "workers": 2, "retries": 0}
        async with LineServer([a, b], request="RUN {x} {seed}", **options) as server:
            values = await server.evaluate([{"x": x} for x in range(50)], [3] * 50)
            assert server.status.workers == 4
    assert values.tolist() == [3 * x for x in range(50)]


async def test_the_request_keeps_its_encoding_and_line_end():
    seen = []
    with serving(lambda line: seen.append(line) or b'{"cost": 2}\n') as address:
        options = {"encoding": "cp1252", "format": "json", "result": "cost"}
        async with LineServer(address, request='{"r": {r:json}}\r\n', **options) as server:
            assert await server({"r": "é"}, 1) == 2
    assert seen == [b'{"r": "\xe9"}\r\n']


@pytest.mark.slow
async def test_a_late_reply_is_not_taken_for_the_next():
    release = threading.Event()

    def answer(line):
        if line == b"1\n":
            release.wait(60)
        return line

    with serving(answer) as address:
        async with LineServer(address, request="{x}", timeout=1, retries=0) as server:
            with pytest.raises(SimulationError, match="timeout"):
                await server({"x": 1}, 1)
            release.set()
            assert await server({"x": 2}, 1) == 2


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (None, "hung up without an answer on each of 3 tries"),
        (b"ERROR no licence\n", "(?s)no result.*ERROR no licence"),
        (b"nan\n", "not a number"),
        (b"1" * 2**21, "bytes in a line"),
    ],
    ids=["hang-up", "error", "nan", "endless"],
)
@pytest.mark.usefixtures("_quick_retries")
async def test_a_bad_reply_fails_only_its_own_design(reply, cause):
    with serving(lambda line: reply if line == b"1\n" else line) as address:
        async with LineServer(address, request="{x}") as server:
            with pytest.raises(SimulationError, match=cause):
                await server({"x": 1}, 1)
            assert await server({"x": 2}, 1) == 2


@pytest.mark.usefixtures("_quick_retries")
async def test_a_number_cut_off_by_a_hang_up_is_not_read():
    with serving(lambda line: b"12", once=True) as address:
        async with LineServer(address, request="go") as server:
            with pytest.raises(SimulationError, match="hung up"):
                await server({}, 1)


@pytest.mark.usefixtures("_quick_retries")
async def test_a_connection_that_is_cut_five_times_fails_no_replication():
    replies = [None] * 5 + [b"7\n"]
    with serving(lambda line: replies.pop(0)) as address:
        async with LineServer(address, request="{x}") as server:
            assert await server({"x": 1}, 1) == 7


async def test_a_second_line_stops_the_run():
    with serving(lambda line: b"1\n2\n") as address:
        async with LineServer(address, request="go") as server:
            with pytest.raises(PoolError, match="one line"):
                await server({}, 1)


async def test_a_value_cannot_start_a_second_request():
    with serving(lambda line: b"1\n") as address:
        async with LineServer(address, request="RUN {x}") as server:
            with pytest.raises(ArgumentError, match="line break"):
                await server({"x": "a\nQUIT"}, 1)


async def test_a_restart_of_the_server_costs_no_try():
    values = []

    async def ask():
        values.append(await server({"x": 2}, 1))

    first = serving(lambda line: line)
    address = first.__enter__()
    async with LineServer(address, request="{x}", retries=0) as server:
        try:
            assert await server({"x": 1}, 1) == 1
        finally:
            first.__exit__(None, None, None)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(ask)
            while address not in server.status.waiting_for:  # noqa: ASYNC110
                await anyio.sleep(0.01)
            with serving(lambda line: line, port=int(address.split(":")[1])):
                while not values:  # noqa: ASYNC110
                    await anyio.sleep(0.01)
    assert values == [2]


async def test_a_server_that_is_not_there_is_reported_on_entering():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(PoolError, match="refused"):
            await LineServer(f"127.0.0.1:{unheard.getsockname()[1]}", request="go").__aenter__()


async def test_the_identity_is_the_requests_and_not_the_addresses():
    names = [
        await LineServer(address, request=request)._identify()
        for address, request in [("127.0.0.1:1", "a"), ("[::1]:2", "a"), ("127.0.0.1:1", "b")]
    ]
    assert names[0] == names[1] != names[2]


@pytest.mark.parametrize(
    "options",
    [
        {"address": "7000"},
        {"address": []},
        {"encoding": "utf-16"},
        {"format": "csv"},
        {"request": ""},
    ],
)
def test_bad_arguments_are_refused_at_once(options):
    with pytest.raises(ArgumentError, match=f"^{next(iter(options))} must"):
        LineServer(**{"address": "127.0.0.1:7000", "request": "go", **options})


async def test_a_reply_may_have_outputs_and_no_value():
    async def answer(stream):
        async with stream:
            await stream.receive()
            await stream.send(b'{"waits": [1, 2, 6], "cost": 4}\n')

    outputs = {"cost": "cost", "wait": {"result": "waits", "reduce": "mean"}}
    listener = await anyio.create_tcp_listener(local_host="127.0.0.1")
    address = f"127.0.0.1:{listener.extra(anyio.abc.SocketAttribute.local_port)}"
    async with listener, anyio.create_task_group() as tasks:
        tasks.start_soon(listener.serve, answer)
        server = LineServer(address, request="{seed}", format="json", outputs=outputs)
        batch = await replicate(server, [{}], [1])
        tasks.cancel_scope.cancel()
    assert (batch.outputs[0], batch.failures[0].only_outputs) == ({"cost": 4, "wait": 3}, True)


async def test_a_drained_server_gets_no_more_requests():
    with serving(lambda line: b"1\n") as old, serving(lambda line: b"2\n") as new:
        async with LineServer([old, new], request="{x}", workers=2) as server:
            await until(lambda: len(server.workers) == 4)
            for worker in server.workers:
                if worker.name.endswith(old):
                    await server.drain(worker.id)
            values = await server.view(priority=1).evaluate([{"x": 0}] * 20, range(20))
            assert (server.status.workers, server.status.completed) == (2, 20)
    assert set(values) == {2}


def bowl_at(optimum):
    def answer(line):
        x, seed = map(int, line.split())
        return b"%.1f\n" % ((x - optimum) ** 2 + seed % 10 / 10)

    return answer


async def optima_in_a_study(server, seed=1):
    """Run a study, and give the optima that explain every one of its replications."""
    space = nestopt.Space({"x": nestopt.Integer(0, 46)})
    method = nestopt.NPAdaptive(width=4)
    settings = {"indifference": 0.5, "budget": 80, "seed": seed, "method": method}
    rows = (await nestopt.minimize(server, space, outage_wait=600, **settings)).table()
    return [
        optimum
        for optimum in (20, 26)
        if all(int(row["value"]) == (row["x"] - optimum) ** 2 for row in rows)
    ]


@pytest.mark.heavy
async def test_a_study_never_mixes_two_servers():
    with serving(bowl_at(20)) as a, serving(bowl_at(26)) as b:
        async with LineServer([a, b], request="{x} {seed}") as server:
            assert len(await optima_in_a_study(server)) == 1
            [why] = await until(lambda: server.status.left_out)
    assert "is left out: it runs another model" in why


@pytest.mark.slow
@pytest.mark.heavy
async def test_two_servers_that_differ_only_for_the_answer_certify_nothing(monkeypatch):
    monkeypatch.setattr("nestopt.backends.interference._ROUNDS", (10**9,))
    # It stands for a design that the sample of early replications does not hold.
    monkeypatch.setattr("nestopt.backends.reference.Reference.choose", lambda *_: [])

    def without_a_dip(line):
        time.sleep(0.002)
        return bowl_at(20)(line)

    def with_a_dip(line):
        answer = without_a_dip(line)
        return b"-9\n" if line.startswith(b"20 ") else answer

    space = nestopt.Space({"x": nestopt.Integer(15, 25)})
    with serving(without_a_dip) as a, serving(with_a_dip) as b:
        async with LineServer([a, b], request="{x} {seed}") as server:
            with pytest.raises(PoolError, match="not certified: x=20") as caught:
                await nestopt.minimize(server, space, indifference=0.5, budget=300, seed=1)
    assert all(address in str(caught.value) for address in (a, b))


@pytest.mark.heavy
async def test_a_server_that_comes_back_changed_gets_no_work_until_it_is_rolled_back():
    async with AsyncExitStack() as stack:
        with serving(bowl_at(20)) as address:
            server = await stack.enter_async_context(LineServer(address, request="{x} {seed}"))
            assert await optima_in_a_study(server) == [20]
        port = int(address.rpartition(":")[2])
        with serving(bowl_at(26), port=port):
            results = await stack.enter_async_context(background(optima_in_a_study, server, 2))
            await until(lambda: "runs another model" in server.status.waiting_for)
        with serving(bowl_at(20), port=port):
            assert await until(lambda: results) == [[20]]
            assert not server.status.left_out
