"""Oversized and damaged input gets an `InputError`, quickly."""

import contextlib
import gzip
import io
import json
import random
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

from simtrack_jax import DataWarning, InputError
from simtrack_jax.io import read_contacts, read_signals

CAPPED = """
import resource, sys
import numpy as np, pandas as pd
import simtrack_jax as st

resource.setrlimit(resource.RLIMIT_DATA, (1500 * 10**6,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
rng = np.random.default_rng(0)
for attempt in [
    lambda: st.io.read_signals("bomb.csv.gz"),
    lambda: st.io.read_signals("claim.npy"),
    lambda: st.io.read_signals("wide.csv"),
    lambda: st.io.read_signals(np.zeros((2, 10**6))),
    lambda: st.io.read_contacts("deep.json"),
    lambda: st.io.read_contacts("crowd.txt"),
    lambda: st.io.read_contacts(pd.DataFrame([(0, 1, 2), (10**12, 1, 2)]), window=1),
    lambda: st.io.read_signals(rng.normal(size=(100_000, 2)), window=50_000, stride=1),
    lambda: st.io.read_signals(pd.DataFrame({"time": range(50_000), "node": range(50_000), "value": 1.0})),
    lambda: st.track(rng.normal(size=(2, 2000, 2))),
    lambda: st.track(rng.normal(size=(2, 90, 2)), method="laplace", density=0.1),
    lambda: st.track(rng.normal(size=(5000, 90, 1))),
]:
    try:
        attempt()
    except st.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on memory")
@pytest.mark.slow
def test_oversized_input_is_refused_under_a_cap(tmp_path, monkeypatch):
    monkeypatch.setenv("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own pool reserves 1 GB of the cap
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"0,0\n" * 10**6) * 1000)
    with (tmp_path / "claim.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
        )
    (tmp_path / "wide.csv").write_text(("12," * 299_999 + "12\n") * 60)
    (tmp_path / "deep.json").write_text('{"incidences": ' + "[" * 10**6)
    (tmp_path / "crowd.txt").write_text("{}\n" + ",".join(map(str, range(5000))) + ' {"time": 1}')
    run = subprocess.run([sys.executable, "-c", CAPPED], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    causes = [
        "once unpacked",
        "claim.npy",
        "300,000 columns",
        "1,000,000 columns",
        "nested over 100",
        "triples, over the limit",
        "windows, over the limit",
    ]
    causes += [
        "50,001 windows",
        "50,000 times by",
        "all pairs of 2,000 nodes",
        "GB",
        "Keeping 5,000 steps",
    ]
    for cause, message in zip(causes, run.stdout.splitlines(), strict=True):
        assert cause in message


def test_brackets_inside_text_are_not_nesting(tmp_path):
    incidences = [{"edge": '"[' * 200, "node": node} for node in "abc"]
    (tmp_path / "a.json").write_text(json.dumps({"incidences": incidences}))
    with pytest.warns(DataWarning, match="no times"):
        assert read_contacts(tmp_path / "a.json").counts.tolist() == [[3, 1]]


def packed(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def zipped(stream):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), WIDE)


WIDE = b"time,a,b\n2024-01-01 10:00+01:00,1.5,2\n2024-01-01 11:00+01:00,2,\n2024-01-01 12:00+01:00,3,7\n"
HIF = b'{"edges": [{"edge": 1, "attrs": {"times": [1, 2]}}], "incidences": [%s]}' % b",".join(
    b'{"edge": 1, "node": %d}' % node for node in range(3)
)
SEEDS = {
    "wide": (read_signals, WIDE),
    "continental": (read_signals, b"Title\nt;a;b\n0,5;1,5;2\n1;1.002,5;3\n1,5;4;NA\n"),
    "long": (read_signals, b"time,node,value\n13/01/24,a,1\n13/01/24,b,2\n14/01/24,a,3\n14/01/24,b,5\n"),
    "flows": (read_signals, b"time\tsource\ttarget\tvalue\n0\ta\tb\t1\n0\tb\tc\t2\n9\tb\ta\t3\n9\tb\tc\t5\n"),
    "npy": (read_signals, packed(lambda stream: np.save(stream, np.eye(3)))),
    "parquet": (read_signals, packed(pd.DataFrame(np.eye(3), columns=list("abc")).to_parquet)),
    "zip": (read_signals, packed(zipped)),
    "gzip": (read_signals, gzip.compress(WIDE, mtime=0)),
    "contacts": (read_contacts, b"20 1 2 A A\n20 2 3 A B\n20 1 3 A B\n80 3 1 B A\n"),
    "ahorn": (read_contacts, b'{"name": "x"}\n4 {}\n1,2,3 {"time": "1970-01-01 08:41:00+00:00"}\n'),
    "hif": (read_contacts, HIF),
}
PIECES = [
    *(bytes([byte]) for byte in b',;\t \n\r"#{}[]:-.0\x00\xff'),
    *(b"", b"NA", b"inf", b"1e308", b"1e-320", b"9" * 25, b"null", b"true", b"\\ud800", b"\xef\xbb\xbf"),
    *("²".encode(), "٣".encode(), b"+99:99", b"0001-01-01", b"time", b"%"),
]


def mutated(content, rng):
    for _ in range(rng.randint(1, 4)):
        start, other = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        piece = rng.choice(PIECES) if rng.random() < 0.8 else content[other : other + rng.randint(1, 20)]
        content = content[:start] + piece + content[start + rng.choice([0, 1, len(piece), 4, 12]) :]
    return content


@pytest.mark.parametrize("kind", SEEDS)
def test_damaged_files_are_read_or_refused(tmp_path, kind, rounds=150):
    (reader, content), rng, path = SEEDS[kind], random.Random(kind), tmp_path / "input"
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        path.write_bytes(content)
        assert len(reader(path).labels) >= 2
        for _ in range(rounds):
            path.write_bytes(mutated(content, rng))
            with contextlib.suppress(InputError):
                data = reader(path, window=rng.choice([None, 2, "2h"]))
                assert not any(
                    np.isinf(level).any()
                    for level in (data.node_signals, data.edge_signals)
                    if level is not None
                )
