"""A damaged file gives its readable parts, or a message that says that it is damaged."""

import json
import os
import random
from pathlib import Path

import h5py
import numpy as np

ROUNDS = int(os.environ.get("CONTFISH_FUZZ", "1"))
ODD = (np.array(0), np.array([]), np.ones(3), np.ones((2, 2)), np.array([b"{}"]))


def change_bytes(file, draw):
    content = bytearray(file.read_bytes())
    at, count = draw.randrange(8, len(content)), draw.choice([1, 8, 512])
    content[at : at + count] = draw.choice([bytes(count), draw.randbytes(count), b""])
    file.write_bytes(content)


def change_member(file, draw):
    with h5py.File(file, "r+") as root:
        names = []
        root.visit(names.append)
        del root[name := draw.choice(names)]
        if draw.random() < 0.7:
            root[name] = draw.choice(ODD)


def change_json(file, draw):
    with h5py.File(file, "r+") as root:
        name = f"{draw.choice(list(root))}/origin/{draw.choice(['settings', 'model/tables'])}"
        content = json.loads(root[name][0])
        content[draw.choice(list(content))] = draw.choice([None, 1, "x", [[]], {"a": None}])
        del root[name]
        root[name] = np.array([json.dumps(content)], "S")


def test_no_damage_fails_unexpectedly(run):
    assert run("simulate logistic_quota --from x=0.9 --time 1 -o p.h5").status == 0
    assert run("sweep states logistic_quota --over u=0.1 --workers 0 -o w.h5").status == 0
    draw, file, refusals = random.Random(0), Path("x.h5"), 0
    for _ in range(30 * ROUNDS):
        file.write_bytes(Path(draw.choice(["p.h5", "w.h5"])).read_bytes())
        draw.choice([change_bytes, change_member, change_json])(file, draw)
        for command in ("show x.h5", "export x.h5 --format json"):
            found = run(command)
            assert found.status == 0 or (found.status == 2 and "damaged" in found.err), found.err
            refusals += found.status != 0
    assert refusals > 15 * ROUNDS


def test_the_other_results_of_a_damaged_file_are_shown(run, quota):
    with h5py.File(quota, "r+") as root:
        del root["b1/kinds"]
    listed, shown = run("list quota.h5 --json"), run("show quota.h5")
    assert [entry["label"] for entry in listed.document["results"]] == ["s1"]
    assert "Warning: quota.h5: b1 is damaged" in shown.err
    assert "0.75" in shown.out
    assert run("export quota.h5").status == 2


def test_parts_that_do_not_fit_together_are_named_as_damage(run):
    run("simulate logistic_quota --from x=0.9 --time 1 -o p.h5")
    with h5py.File("p.h5", "r+") as root:
        del root["p1/series/x"]
        root["p1/series/x"] = np.ones(3)
    found = run("export p.h5 --table series")
    assert (found.status, "p.h5: the file seems damaged" in found.err) == (2, True)
