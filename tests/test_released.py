"""All that a release offered must still be there. Never regenerate tests/stored/release-*."""

import importlib
import importlib.util
import json

import numpy as np
import pytest
import surface
from support import ROOT

RELEASES = sorted((ROOT / "tests" / "stored").glob("release-*"))


def frozen(release, title):
    return json.loads((release / f"{title}.json").read_text())


def losses(old, new, path=""):
    """What `new` no longer offers. It may add keys, names, and arguments or ports at the end."""
    if isinstance(old, dict):
        gone = [f"{path}/{key}" for key in old if key not in new]
        return gone + [loss for key in old if key in new for loss in losses(old[key], new[key], f"{path}/{key}")]
    if "/ports/" in path:
        old, new = json.loads(old), json.loads(new)
    if isinstance(old, list) and all(isinstance(item, str) for item in old):
        return [f"{path}/{item}" for item in old if item not in new]
    if path.endswith("/arguments"):  # keywords may now be named one by one
        old = [argument for argument in old if argument[1] != "VAR_KEYWORD"]
    kept = new[: len(old)] if isinstance(old, list) else new
    return [] if kept == old else [f"{path}: {old} became {new}"]


@pytest.mark.parametrize("title", surface.SECTIONS)
def test_nothing_released_is_gone_or_changed(title):
    offered = surface.SECTIONS[title]()
    assert len(RELEASES) >= 2
    assert [loss for release in RELEASES for loss in losses(frozen(release, title), offered, release.name)] == []


def test_the_comparison_notices_each_kind_of_loss():
    old = {"names": ["a", "b"], "ports": [["x"], ["y"]], "default": "5", "key": {}}
    assert len(losses(old, {"names": ["a", "c"], "ports": [["y"], ["x"]], "default": "4"})) == 4
    assert not losses(old, old | {"names": ["c", "b", "a"], "ports": [["x"], ["y"], ["z"]], "more": 1})


@pytest.mark.parametrize(("module", "names"), [home for each in RELEASES for home in frozen(each, "homes").items()])
def test_exported_names_stay_importable_where_they_were_defined(module, names):
    if module.startswith("gr_cqa.grc") and not importlib.util.find_spec("gnuradio"):
        pytest.skip("needs GNU Radio: make test-gnuradio")
    package = importlib.import_module(".".join(module.replace("common", "blocks").split(".")[:2]))
    for name in names:
        assert getattr(importlib.import_module(module), name) is getattr(package, name)


@pytest.mark.parametrize(
    ("release", "name"), [(each.name, name) for each in RELEASES for name in np.load(each / "codes.npz")]
)
def test_a_seed_gives_the_released_codes(release, name):
    found, expected = surface.codes(name), np.load(RELEASES[0].with_name(release) / "codes.npz")[name]
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    assert (found == expected).mean() > 0.995  # other processors may round a tie the other way
