"""Files that were altered with care, so that their checksums hold: each is read or refused, at once."""

import json
import os
import random
import shutil
from contextlib import closing, suppress
from dataclasses import replace

import h5py
import numpy as np
import pytest

from contfish.errors import InputError
from contfish.store import Reader, Writer
from contfish.store.journal import Journal, JournalEntry, read_frames

from .samples import HEADER, ORIGIN, branch, contents, exactly, neighbours, path, point, store

ROUNDS = int(os.environ.get("CONTFISH_FUZZ", "1"))
ODD_JSON = (None, True, -1, 10**30, 1e999, "", "x", "|O", [], [-1], [10**12], [[]], {}, {"a": None})
ODD_DATA = (
    *(np.array(data) for data in (0, -1, [], [-5, 7], [2**40] * 2, [np.nan] * 2, [1j, 2], [[1, 2]], [[9, 9]] * 2)),
    *(np.array(texts, "S") for texts in ([""], ["[]"], ["{}"], ["null"], [b"\xff"], ["[" * 5000], ["a", "b", "c"])),
    np.zeros(2, [("a", "i4")]),
    "text",
    h5py.Empty("f8"),
)
VAST = {"shape": (10**10,), "dtype": "f8", "chunks": (1000,)}


def use(file):
    """Read all of a file. What is read must be fit to be stored again."""
    with Reader(file) as reader:
        records = [reader.read(label) for label in reader.labels]
        with suppress(InputError):
            reader.point("b1/pt2")
    exactly(records)
    store(file.with_name("copy.h5"), *records)
    file.with_name("copy.h5").unlink(missing_ok=True)


def alter_member(root, draw):
    names = []
    root.visit(names.append)
    name = draw.choice(names)
    if (attributes := root[name].attrs) and draw.random() < 0.7:
        attributes[draw.choice(list(attributes))] = draw.choice(ODD_DATA)
        return
    del root[name]
    match draw.randrange(8):
        case 0:
            root.create_group(name)
        case 1:
            root[name] = root[draw.choice([other for other in names if other in root] + ["/"])]
        case 2:
            root.create_dataset(name, **draw.choice([VAST, {"shape": (10**12, 0), "dtype": "i8"}]))
        case 3:
            pass
        case _:
            root[name] = draw.choice(ODD_DATA)


def test_no_change_of_a_member_ends_in_anything_but_a_refusal(file):
    sound, draw, refusals = file.with_name("sound.h5"), random.Random(0), 0
    store(sound, branch(point(1, nodes=2), point(2)), path())
    for _ in range(60 * ROUNDS):
        shutil.copy(sound, file)
        with h5py.File(file, "r+") as root:
            alter_member(root, draw)
        try:
            use(file)
        except InputError:
            refusals += 1
    assert refusals > 30 * ROUNDS


def altered(content, draw):
    """Return JSON with one of its parts replaced or removed."""
    if not content or not isinstance(content, dict | list) or draw.random() < 0.15:
        return draw.choice(ODD_JSON)
    content = content.copy()
    key = draw.choice(list(content) if isinstance(content, dict) else range(len(content)))
    if draw.random() < 0.1:
        del content[key]
    else:
        content[key] = altered(content[key], draw)
    return content


def test_no_change_of_a_journal_ends_in_anything_but_a_refusal(file):
    with Writer(file) as writer:
        writer.add(writer.begin(HEADER), 0, point(1, nodes=600))
        writer.put(branch(point(1, nodes=600), point(2)))
        writer.put(path())
        sound = list(read_frames(*file.parent.glob("*.journal")))
    file.unlink()
    draw, refusals = random.Random(0), 0
    for _ in range(60 * ROUNDS):
        chosen = draw.choice(sound)
        with closing(Journal(file, "0" * 16)) as log:
            for frame in sound:
                log.append(replace(frame, content=altered(frame.content, draw)) if frame is chosen else frame)
        try:
            use(file)
        except InputError:
            refusals += 1
        log.path.unlink()
    assert refusals > 30 * ROUNDS


@pytest.mark.parametrize("name", ["kinds", "layout", "values/v", "arrays/solution", "origin/settings"])
def test_a_dataset_that_declares_more_than_it_holds_is_refused_unread(file, name):
    store(file, branch())
    with h5py.File(file, "r+") as root:
        dtype = root["b1"][name].dtype
        del root["b1"][name]
        root["b1"].create_dataset(name, (2, 10**9) if name == "arrays/solution" else (10**9,), dtype, chunks=True)
    with pytest.raises(InputError, match=f"{name} declares .* bytes, and holds 0"):
        contents(file)


@pytest.mark.parametrize(("packing", "allowed"), [("gzip", True), ("lzf", False)])
def test_only_the_filters_that_need_no_plugin_are_allowed(file, packing, allowed):
    store(file, branch())
    with h5py.File(file, "r+") as root:
        del root["b1/profiles/x"]
        root["b1/profiles"].create_dataset("x", data=np.ones((1, 5000)), compression=packing, shuffle=True)
    if allowed:
        assert contents(file)["b1"].points[0].profiles["x"].sum() == 5000
    else:
        with pytest.raises(InputError, match="b1/profiles/x is packed with a filter"):
            contents(file)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (
            replace(branch(), origin=replace(ORIGIN, model=replace(ORIGIN.model, tables={"extends": "lake.toml"}))),
            "its model extends another file",
        ),
        (
            replace(branch(), origin=replace(ORIGIN, model=replace(ORIGIN.model, tables={"fields.Q": "other.csv"}))),
            "its model has a key with a dot",
        ),
        (
            replace(branch(), kind="paths", origin=replace(ORIGIN, settings={"start": {"v": "@start.csv"}})),
            "its start is in another file",
        ),
    ],
)
def test_a_result_that_refers_to_another_file_is_refused(file, record, cause):
    with Writer(file) as writer:
        writer.put(record)
        with pytest.raises(InputError, match=cause):
            contents(file)
    with pytest.raises(InputError, match=cause):
        contents(file)


def test_a_layout_cannot_ask_for_objects(file):
    store(file, branch())
    with h5py.File(file, "r+") as root:
        layout = json.loads(root["b1/layouts"][0]) | {"arrays": {"solution": "object"}}
        del root["b1/layouts"]
        root["b1/layouts"] = np.array([json.dumps(layout)], "S")
    with pytest.raises(InputError, match="'object' is no type of number"):
        contents(file)


def test_a_journal_with_a_false_label_is_refused(file):
    with closing(Journal(file, "0" * 16)) as log:
        log.append(JournalEntry("../x", {}, b""))
    for use_it in (contents, store):
        with pytest.raises(InputError, match="is no label"):
            use_it(file)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_pipe_with_a_journals_name_is_not_waited_for(file):
    os.mkfifo(f"{file}.{'0' * 16}.journal")
    store(file, branch())
    assert list(contents(file)) == ["b1"]
    assert len(neighbours(file)) == 1
