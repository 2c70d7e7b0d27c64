"""What each release was asked to write, and so what its folder in `files/` holds."""

from dataclasses import dataclass
from pathlib import Path

FILES = Path(__file__).with_name("files")


@dataclass(frozen=True)
class Release:
    commit: str
    code_files: dict[str, str]
    """Their codewords are pinned, beside those of the codes that it was the first to bundle."""
    graph: str
    recordings: dict[str, str]
    """The options of `tx` for each. `rx` needs those that come before `--format`."""
    pipe_code: str
    sweep: str
    reports: list[str]
    """The commands whose JSON keys are pinned."""
    tables: list[str]
    """The files of those commands whose CSV columns are pinned."""

    @property
    def files(self):
        return FILES / self.commit

    def __str__(self):
        return self.commit


FIRST = Release(
    commit="e1147f1",
    code_files={
        "coupled.toml": "sections = 64\nsection_size = 100\nrate = 0.8\nseed = 1\n"
        "coupling = { kind = 'band', width = 2, columns = 4 }\n"
        "power = { kind = 'levels', levels = [1.2, 1.0] }\n",
        "gaussian.toml": "sections = 32\nsection_size = 16\nrate = 0.5\noperator = 'gaussian'\n",
        "outer.toml": "sections = 128\nsection_size = 32\nrate = 1.0\nouter.checks = 16\n",
    },
    graph="""\
version = 1
code = "outer.toml"
frames = 30
connections = [
    "source -> mapper -> power_allocator -> encoder -> awgn -> decoder -> projector -> ser_sink",
    "projector -> comparator",
    "mapper -> comparator.sent",
]

[blocks]
source = { type = "random_source", seed = 7 }
mapper = {}
power_allocator = {}
encoder = {}
awgn = { snr_db = 14, seed = 3 }
decoder = { replicas = 2, schedule = "parallel", max_iterations = 100 }
projector = {}
ser_sink = {}
comparator = {}
""",
    recordings={
        "air.cf32": "--code small",
        "air.ci16": "--code small --samples-per-symbol 3",
        "air.cu8": "--code small",
        "air.cs8": "",
        "air.sigmf": "--code small --format ci16",
        "pair.sigmf-meta": "--code small",
    },
    pipe_code="small",
    sweep="sweep --code small --snr-db 9,10 --max-frames 600 --max-errors 0 --seed 5 --workers 1",
    reports=[
        "codes",
        "codes small",
        "evolve --code small --snr 15 --frames 1 --blocks --output evolve.csv",
        "potential --section-size 4 --snr 15 --rate 1.5 --output potential.csv",
        "thresholds --section-size 4 --snr 15 --length 1000",
        "run link --code small --frames 2",
        "run radio --code small --frames 2",
        "sweep --code small --snr-db 5 --max-frames 2 --workers 1 --output sweep.csv",
        "replay sweep.csv --output replay.csv",
        "tx message.bin --code small --to report.cf32",
        "rx --code small --from report.cf32 --output copy.bin",
    ],
    tables=["evolve.csv", "potential.csv", "sweep.csv", "replay.csv"],
)

SECOND = Release(
    commit="b40daf2",
    code_files={
        "signed.toml": "sections = 128\nsection_size = 16\nsigned = true\nrate = 0.9\n"
        "outer.checks = 16\n",
        "levels.toml": "family = 'dense'\nmessage_bits = 700\nrate = 1.4\nsections = 528\n"
        "levels = 4\ndegrees = [[2, 0.1], [3, 0.9]]\ncheck_degrees = [[2, 0.2], [3, 0.8]]\n"
        "checksum_bits = 12\nseed = 3\n",
    },
    graph="""\
version = 1
code = "levels.toml"
frames = 30
connections = [
    "source -> mapper -> allocator -> encoder -> fading -> erasures -> channel",
    "channel -> decoder -> projector -> ser_sink",
    "projector -> comparator",
    "mapper -> comparator.sent",
]

[blocks]
source = { type = "random_source", seed = 7 }
mapper = {}
allocator = { type = "power_allocator" }
encoder = {}
fading = { k_factor = 3 }
erasures = { probability = 0.01 }
channel = { type = "awgn", snr_db = 22 }
decoder = { replicas = 2 }
projector = {}
ser_sink = {}
comparator = {}
""",
    recordings={
        "ofdm.ci16": "--code dense-1.5-short --waveform ofdm",
        "ofdm.wav": "--code dense-1.5-short --waveform ofdm --format cu8 --sample-rate 1M",
        "air.wav": "--code dense-1.5-short --format ci16 --sample-rate 250k --frequency 433.92M",
    },
    pipe_code="dense-1.5-short",
    sweep="sweep --graph fading --code dense-1.5-short --snr-db 12 --vary fading.k_factor=0,1 "
    "--set decoder.max_iterations=40 --max-frames 3000 --max-errors 0 --seed 5 --workers 1",
    reports=[
        *FIRST.reports,
        "codes dense-1.5-short",
        "evolve --code dense-1.5-short --snr-db 10 --frames 1 --output dense.csv",
        "run ofdm --code dense-1.5-short --frames 2",
        "sweep --graph fading --code dense-1.5-short --snr-db 5 --vary fading.k_factor=1 "
        "--max-frames 2 --workers 1 --output graph.csv",
        "tx message.bin --code dense-1.5-short --waveform ofdm --to ofdm.cf32",
        "rx --waveform ofdm --from ofdm.cf32 --output ofdm.bin",
        "inspect ofdm.cf32",
    ],
    tables=[*FIRST.tables, "dense.csv", "graph.csv"],
)

RELEASES = [FIRST, SECOND]


def pinned(names):
    """Test cases: each release, with each of the names that `names(release)` gives."""
    return [(release, name) for release in RELEASES for name in names(release)]
