import hashlib
import os
from pathlib import Path

import h5py
import numpy as np
import pytest

from hpcpoly.errors import InputError
from hpcpoly.parallel.team import Team
from hpcpoly.storage.store import (
    DamagedFileError,
    ForeignFileError,
    NewerFormatError,
    Share,
    WriteError,
    check_writable,
    open_store,
    write_store,
)

ON_RANKS = Path(__file__).with_name("on_ranks.py")
META = {"pi": 3.141592653589793, "text": "é", "nested": [1, None, {"a": True}]}
ARRAYS = {
    "state/x": np.linspace(0, 1, 50),
    "state/strided": np.arange(24, dtype=np.int32).reshape(4, 6).T[::2],
    "single": np.array(2.5, dtype=np.float32),
    "word": np.array(b"min"),
    "words": np.array([b"a", b"", "é".encode()]),
    "flags": np.array([True, False]),
    "no/rows": np.zeros((0, 3)),
    "no/columns": np.zeros((3, 0)),
}


@pytest.fixture
def path(tmp_path):
    write_store(tmp_path / "r.h5", "result", Team(), META, ARRAYS)
    return tmp_path / "r.h5"


def assert_intact(path):
    with open_store(path, Team()) as stored:
        stored.verify()
        assert (stored.kind, stored.meta, stored.names("")) == ("result", META, list(ARRAYS))
        for name, values in ARRAYS.items():
            np.testing.assert_array_equal(stored.array(name), values, strict=True)


def test_everything_comes_back_as_written(path):
    assert_intact(path)
    assert os.listdir(path.parent) == ["r.h5"]
    with open_store(path, Team(), ["result"]) as stored:
        assert stored.names("state/") == ["state/x", "state/strided"] and stored.length("state/strided") == 3
        assert "word" in stored and "state" not in stored
        np.testing.assert_array_equal(stored.share("state/x"), ARRAYS["state/x"])
    with h5py.File(path) as file:
        assert file["state"]["x"][-1] == 1
        assert_intact(path)


def test_the_checksum_is_the_documented_one(tmp_path):
    values = np.arange(200_000.0)
    write_store(tmp_path / "r.h5", "result", Team(), {}, {"x": lambda: Share(values)})
    chunks = enumerate([values.tobytes()[: 2**20], values.tobytes()[2**20 :]])
    total = sum(int(hashlib.sha256(k.to_bytes(8, "little") + chunk).hexdigest(), 16) for k, chunk in chunks)
    with h5py.File(tmp_path / "r.h5") as file:
        assert f"{total % 2**256:064x}".encode() in file["manifest"][()]


def test_no_flipped_byte_changes_what_is_read(path):
    good, refused = path.read_bytes(), 0
    for place in range(0, len(good), 23):
        path.write_bytes(good[:place] + bytes([good[place] ^ 0x10]) + good[place + 1 :])
        try:
            assert_intact(path)
        except (DamagedFileError, ForeignFileError):
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("kept", [0.1, 0.5, 0.999])
def test_a_truncated_file_is_damaged(path, kept):
    os.truncate(path, int(path.stat().st_size * kept))
    with pytest.raises(DamagedFileError):
        assert_intact(path)


@pytest.mark.parametrize("trick", ["external link", "soft link", "external data", "huge", "unwritten", "group"])
def test_only_plain_data_in_the_file_itself_is_read(path, tmp_path, trick):
    other, values = tmp_path / "other", ARRAYS["state/x"]
    other.write_bytes(values.tobytes() if trick == "external data" else path.read_bytes())
    with h5py.File(path, "r+") as file:
        file.move("state/x", "moved")
        if "link" in trick:
            file["state/x"] = h5py.SoftLink("/moved") if "soft" in trick else h5py.ExternalLink(other, "state/x")
        elif trick == "group":
            file.create_group("state/x")
        else:
            options = {"external data": {"external": [(other, 0, values.nbytes)]}, "huge": {"chunks": (8,)}}
            file.create_dataset("state/x", (2**45 if trick == "huge" else 50,), float, **options.get(trick, {}))
    with open_store(path, Team()) as stored, pytest.raises(DamagedFileError, match="state/x"):
        stored.array("state/x")


@pytest.mark.parametrize("what", ["text", "hdf5", "newer", "checkpoint"])
def test_other_files_are_refused_and_never_overwritten(path, what):
    if what == "text":
        path.write_text("notes on hpcpoly-store\n")
    elif what == "checkpoint":
        path.unlink()
        write_store(path, "checkpoint", Team(), {}, {})
    else:
        with h5py.File(path, "w" if what == "hdf5" else "r+") as file:
            file.attrs["format_version"] = 2
    before, fault = path.read_bytes(), NewerFormatError if what == "newer" else ForeignFileError
    with pytest.raises(fault), open_store(path, Team(), ["result"]):
        pass
    with pytest.raises(fault, match="left as it is"):
        write_store(path, "result", Team(), {}, {})
    assert path.read_bytes() == before


def test_places_that_cannot_be_used(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for place in (tmp_path, tmp_path / "absent" / "r.h5", tmp_path / "pipe", f"{tmp_path}/folder/"):
        with pytest.raises(WriteError):
            check_writable(place, Team())
        with pytest.raises(InputError, match="cannot read"), open_store(place, Team()):
            pass
    assert os.listdir(tmp_path) == ["pipe"]


def test_a_failed_write_leaves_the_old_file_and_no_litter(path):
    with pytest.raises(ValueError, match="JSON"):
        write_store(path, "result", Team(), {"x": float("nan")}, {})
    with pytest.raises(ZeroDivisionError):
        write_store(path, "result", Team(), {}, {"x": np.ones(3), "y": lambda: 1 / 0})
    assert_intact(path)
    assert os.listdir(path.parent) == ["r.h5"]


def test_a_symbolic_link_is_written_through(path):
    path.write_bytes(b"")
    (link := path.with_name("link.h5")).symlink_to(path)
    write_store(link, "result", Team(), META, ARRAYS)
    assert link.is_symlink()
    assert_intact(path)


@pytest.mark.parametrize(
    ("ranks", "mode", "scenarios"),
    [
        (1, "parallel", "shares,one_rank_cannot_write"),
        (2, "parallel", "shares,damage,one_rank_cannot_write"),
        (3, "parallel", "shares,dense_problem"),
        (3, "serial", "shares,one_rank_cannot_write"),
    ],
)
def test_on_real_ranks(mpi, tmp_path, ranks, mode, scenarios):
    mpi(ranks, ON_RANKS, scenarios, tmp_path, mode, timeout=120)
    fingerprints = set()
    for number in range(3):
        with open_store(tmp_path / f"{number}.h5", Team()) as stored:
            stored.verify()
            fingerprints.add(stored.fingerprint)
    assert len(fingerprints) == 1
