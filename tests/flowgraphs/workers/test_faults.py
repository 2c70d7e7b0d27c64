"""Real commands, killed, stopped, cut off and lied to."""

import json
import os
import resource
import signal
import socket
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
from background import Command, NoNamespaces, TwoHosts, free_address, running, until
from campaigns import survival
from command import sparclink
from strangers import dealer, header, hear, message

from sparclink.blocks import Block, Codec, Decoder, Frame, InputError, Kind
from sparclink.flowgraphs import Graph, Worker

LINK = "run", "link", "--code", "small"
SOON = 10  # seconds; the promise is 2, on a machine that is not running other tests


def children(run, count):
    """The processes of a running graph, by block."""
    run.says("SER")
    found = {child.name(): child for child in psutil.Process(run.pid).children()}
    assert len(found) == count
    return found


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.parametrize("runner", ["threads", "processes"])
def test_ctrl_c_prints_the_totals(runner):
    with Command(*LINK, "--runner", runner, "--json", start_new_session=True) as run:
        run.says("SER")
        os.killpg(run.pid, signal.SIGINT)
        totals = json.loads(run.ends(130, SOON))
    assert totals["frames"] == totals["blocks"]["sink"]["frames"] > 0


def test_a_killed_replica_is_replaced_and_any_other_block_is_named(tmp_path):
    pooled = "--runner", "processes", "--set", "decoder.replicas=2"
    with Command(*LINK, *pooled, env=os.environ | {"TMPDIR": str(tmp_path)}) as run:
        blocks = children(run, 10)
        blocks["decoder#1"].kill()
        run.says("decoder#1: its process was killed by signal 9 (Killed); starting another")
        blocks["channel"].kill()
        assert "frames  SER" in run.ends(1, SOON)
        assert "sparclink: channel: its process was killed" in run.said
    assert all(map(gone, blocks.values()))


def test_a_killed_parent_leaves_nothing():
    with Command(*LINK, "--runner", "processes") as run:
        blocks = children(run, 8)
        (path,) = {each.laddr for each in blocks["sink"].net_connections("unix") if each.laddr}
        assert os.stat(folder := os.path.dirname(path)).st_mode & 0o077 == 0  # noqa: PTH116, PTH120
        run.kill()
        until(lambda: all(map(gone, blocks.values())), SOON)
    assert not os.path.exists(folder)  # noqa: PTH110


def undisturbed(frames):
    return Graph.load("link", dict(code="small", snr_db=10, frames=frames)).run()["sink"]


@pytest.mark.slow
def test_workers_come_hang_and_die_and_the_counts_stay():
    address = free_address()
    pool = {"decoder.replicas": 0, "decoder.workers": address, "decoder.patience": 1}
    graph = Graph.load("link", dict(code="small", snr_db=10) | pool)
    with ExitStack() as stack:
        with running(graph) as run:
            for fate in signal.SIGSTOP, signal.SIGKILL:
                worker = stack.enter_context(Command("worker", "--from", address))
                until(lambda: run.latest and run.latest["decoder"].get("workers"))
                worker.send_signal(fate)
                until(lambda: not run.latest["decoder"]["workers"])
            before = run.latest["sink"]["frames"]
            last = stack.enter_context(running(Graph().add("worker", Worker(address=address))))
            until(lambda: run.latest["sink"]["frames"] > before + 100)
        assert last.result(60).blocks["worker"].frames
    assert graph.result["decoder"]["redelivered"] >= 2
    assert graph.result["sink"] == undisturbed(graph.result["sink"]["frames"])


@pytest.mark.parametrize("key", ["code", " CODE"])
def test_a_job_cannot_make_a_worker_read_a_file(key):
    address = free_address()
    with (
        dealer(address, bind=True) as pool,
        running(Graph().add("w", Worker(address=address))) as run,
    ):
        hear(pool, "ready")
        pool.send(message("job", job=1, settings={key: __file__}))
        assert isinstance(error := run.exception(60), InputError) and "as a table" in str(error)


class Faded(Block):
    """Codewords of silence, with gains from frame 50 on."""

    gives = Kind.REALS

    def stream(self):
        silence = np.zeros(Codec.load("small").length, np.float32)
        return (Frame(n, silence, {"gains": silence + 1} if n >= 50 else {}) for n in range(60))


class Verdicts(Block):
    takes = {"in": Kind.CANDIDATES}

    def process(self, frame):
        pass


def test_a_worker_that_knows_no_batches_gets_single_frames_and_no_gains():
    graph = Graph().add(
        "pool", Decoder(code="small"), replicas=0, workers=(address := free_address())
    )
    with running(graph.connect(Faded(), "pool", Verdicts())) as run, dealer(address) as worker:
        worker.send(message("ready", job=0))
        job = hear(worker, "job")
        numbers = []
        while (task := header(worker.recv()))["type"] != "end":
            worker.send(message("ready", job=job["job"]))
            if task["type"] != "idle":
                numbers.append(task["sequence"])
                fields = dict(
                    sequence=task["sequence"], kind="candidates", shape=[1024, 1], tags={}
                )
                worker.send(message("frame", task["position"], bytes(8192), **fields))
        assert numbers == list(range(50)) and not run.done()
    keys = "version sections section_size rate seed operator coupling power outer"
    assert job["settings"]["code"].keys() == set(keys.split())


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))


def test_a_message_that_claims_a_terabyte_costs_its_sender_the_connection():
    address = free_address()
    channel = "channel", "--from", address, "--to", free_address(), "--snr-db", 9, "--swap"
    greeting = b"\xff" + bytes(8) + b"\x7f\x03\x00NULL" + bytes(48)
    ready = b"\x04\x1c\x05READY\x0bSocket-Type\x00\x00\x00\x06DEALER"
    with Command(*channel, preexec_fn=capped) as run:
        run.says("Waiting for the sender")
        with socket.create_connection(("127.0.0.1", int(address.split(":")[2])), SOON) as raw:
            raw.sendall(greeting)
            heard = raw.makefile("rb")
            assert len(heard.read(64)) == 64
            raw.sendall(ready + b"\x02" + (2**40).to_bytes(8))
            heard.read()  # until it is closed
        with dealer(address) as peer:
            peer.send(message("hello"))
            assert hear(peer, "want")["position"] == 0


@pytest.fixture
def hosts():
    with ExitStack() as stack:
        try:
            made = stack.enter_context(TwoHosts())
        except NoNamespaces as reason:
            pytest.skip(str(reason))
        yield made


@pytest.mark.slow
def test_beyond_loopback_takes_keys_or_insecure_and_outlives_a_partition(hosts, tmp_path):
    (graph := tmp_path / "graph.toml").write_text(f"""
        code = "small"
        connections = [
            "random_source -> mapper -> throttle -> tcp://{hosts.NEAR}:5555 -> ser_sink"
        ]
        blocks = {{ random_source = {{}}, mapper = {{}}, throttle.rate = 100, ser_sink = {{}} }}
    """)
    near, far = (("run", graph, "--frames", 300, "--part", part) for part in ("mapper", "ser_sink"))
    for arguments, host in (near, hosts.near), (far, hosts.far):
        with Command(*arguments, host=host) as plain:
            plain.ends(2)
            assert "beyond loopback" in plain.said and "--insecure" in plain.said
    with (
        Command(*near, "--insecure", host=hosts.near) as sending,
        Command(*far, "--insecure", "--json", host=hosts.far) as counting,
    ):
        counting.says("SER")
        hosts.cable(plugged=False)
        time.sleep(2)
        hosts.cable(plugged=True)
        assert survival.counts(counting.ends()) == dict.fromkeys(survival.COUNTS, 0) | {
            "frames": 300
        }
        sending.ends()


@pytest.mark.slow
def test_a_worker_on_another_host_is_cut_off_and_another_takes_its_frames(hosts, tmp_path):
    for name in "graph", "worker":
        sparclink("keygen", tmp_path / name)
    address = f"tcp://{hosts.NEAR}:5555"
    pool = f"decoder.replicas=0 decoder.workers={address} decoder.patience=1".split()
    link = *LINK, "--snr-db", 10, "--json", *(f"--set={each}" for each in pool)
    ours = "--key", tmp_path / "graph.key_secret", "--peer", tmp_path / "worker.key"
    worker = "worker", "--from", address, "--key", tmp_path / "worker.key_secret"
    worker += "--peer", tmp_path / "graph.key"
    with Command(*link, *ours, "--watch", host=hosts.near) as run, Command(*worker, host=hosts.far):
        run.says("SER")
        hosts.cable(plugged=False)
        run.says("A worker does not answer")
        before = survival.frames_done(run)
        with Command(*worker, host=hosts.near) as second:
            until(lambda: survival.frames_done(run) > before + 100)
            run.terminate()
            totals = json.loads(run.ends(130))
            second.ends()
    assert totals.items() >= undisturbed(totals["frames"]).items()


def test_bad_messages_in_a_transfer_are_counted_and_the_file_is_whole():
    outcome = survival.junk(1000, 100_000)
    assert outcome["whole"] and sum(outcome["sent to each end"].values()) == 1000
    assert outcome["counted by the receiver"].items() > outcome["sent to each end"].items()
    assert sum(outcome["counted by the sender"].values()) == 1000


@pytest.mark.parametrize(
    "text, complaint",
    [
        ("blocks.decoder.replicas = 1e9", "replicas: must be less than or equal to 128"),
        ("blocks.decoder.code = {sections = 4e6, section_size = 65536, rate = 1}", "at most"),
        ("".join(f"blocks.b{n} = {{}}\n" for n in range(20_000)), "at most 128"),
        ("#" * 2**22, "larger than the 2 MiB allowed"),
    ],
    ids=["replicas", "code", "blocks", "file"],
)
def test_past_a_limit_comes_a_refusal_and_no_allocation(text, complaint, tmp_path):
    (graph := tmp_path / "graph.toml").write_text(f"connections = []\n{text}")
    assert complaint in sparclink("run", graph, status=2, preexec_fn=capped).stderr
