"""Files that cannot be trusted are refused by name and cause, and left as they are."""

import os

import h5py
import numpy as np
import pytest

from contfish.errors import InputError
from contfish.store import Reader

from .samples import branch, contents, exactly, neighbours, path, store


def text(file):
    file.write_text("rho,v\n0.1,0.5\n")


def empty(file):
    file.write_bytes(b"")


def foreign(file):
    with h5py.File(file, "w") as root:
        root["b1"] = [1, 2]


def cut_short(file):
    os.truncate(file, file.stat().st_size - 1)


def cut_in_the_signature(file):
    os.truncate(file, 5)


def newer(file):
    with h5py.File(file, "r+") as root:
        root.attrs["format_version"] = 2


def linked(file):
    with h5py.File(file, "r+") as root:
        root["b2"] = h5py.ExternalLink("other.h5", "/b1")


@pytest.mark.parametrize("use", [Reader, store])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (text, "not a contfish result file"),
        (empty, "is empty"),
        (foreign, "an HDF5 file, but not a contfish result file"),
        (cut_short, "cut short"),
        (cut_in_the_signature, "cut short"),
        (newer, "format version 2.*Install a newer contfish"),
        (linked, "b2 is a link"),
    ],
)
def test_a_bad_file_is_refused_and_unharmed(file, use, spoil, cause):
    store(file, branch())
    spoil(file)
    before = file.read_bytes()
    with pytest.raises(InputError, match=f"results.h5: .*{cause}"):
        use(file)
    assert file.read_bytes() == before
    assert neighbours(file) == []


@pytest.mark.parametrize("use", [Reader, store])
def test_a_directory_is_refused(tmp_path, use):
    with pytest.raises(InputError, match="is a directory"):
        use(tmp_path)


@pytest.mark.parametrize("use", [Reader, store])
def test_a_journal_of_a_newer_format_is_refused(file, use):
    log = file.with_name(f"{file.name}.{'0' * 16}.journal")
    log.write_text("contfish journal 2\n")
    with pytest.raises(InputError, match="journal: it has format version 2"):
        use(file)
    assert neighbours(file) == [log.name]


@pytest.mark.parametrize("name", ["results.h5", "absent/results.h5"])
def test_a_missing_file_is_named(tmp_path, name):
    with pytest.raises(InputError, match=r"results\.h5: there is no such file"):
        Reader(tmp_path / name)


def soft_link(group):
    group["v"] = h5py.SoftLink("/b1/values/v.left")


def external_link(group):
    group["v"] = h5py.ExternalLink("other.h5", "/v")


def external_storage(group):
    group.create_dataset("v", (2,), float, external=[("other.bin", 0, 16)])


def virtual_dataset(group):
    layout = h5py.VirtualLayout((2,), float)
    layout[:] = h5py.VirtualSource("other.h5", "v", (2,))
    group.create_virtual_dataset("v", layout)


@pytest.mark.parametrize("redirect", [soft_link, external_link, external_storage, virtual_dataset])
def test_data_from_elsewhere_is_refused(file, redirect):
    store(file, branch())
    with h5py.File(file, "r+") as root:
        del root["b1/values/v"]
        redirect(root["b1/values"])
    with Reader(file) as reader:
        for read, label in [(reader.read, "b1"), (reader.point, "b1/pt1")]:
            with pytest.raises(InputError, match=r"b1/values/v .* must hold all its data itself"):
                read(label)


def test_damage_to_one_result_leaves_the_others_readable(file):
    store(file, branch(), path())
    file.write_bytes(file.read_bytes().replace(np.float64(2.25).tobytes(), np.float64(2.5).tobytes()))
    with Reader(file) as reader:
        with pytest.raises(InputError, match="b1 is damaged"):
            reader.read("b1")
        assert reader.read("p1").reached


def test_a_changed_byte_never_changes_a_result(file):
    store(file, branch(), path())
    sound, expected = file.read_bytes(), exactly(contents(file))
    refusals = 0
    for place in range(0, len(sound), 401):
        file.write_bytes(sound[:place] + bytes([sound[place] ^ 0x10]) + sound[place + 1 :])
        try:
            assert exactly(contents(file)) == expected  # the byte was not in use
        except InputError:
            refusals += 1
    assert refusals > 0


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ("b2/pt1", "no result 'b2'. It holds b1, p1"),
        ("b1/pt3", "b1 has the points pt1 to pt2"),
        ("b1/pt0", "b1 has the points pt1 to pt2"),
        ("p1/pt1", "p1 has no points"),
        ("b1", "not the label of a point"),
    ],
)
def test_an_unknown_label_is_answered_with_what_there_is(file, label, cause):
    store(file, branch(), path())
    with Reader(file) as reader, pytest.raises(InputError, match=cause):
        reader.point(label)


def test_a_closed_reader_says_so(file):
    store(file, branch())
    reader = Reader(file)
    reader.close()
    with pytest.raises(InputError, match="has been closed"):
        reader.read("b1")
