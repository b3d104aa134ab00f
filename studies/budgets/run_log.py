"""The file from which a budget resumes: a line for each finished run, under a key for all that it depends on."""

import contextlib
import hashlib
import os
from functools import cache
from typing import Any

from ...blocks.files.formats.pending import append_whole, check_destination, replace_file
from ...common.errors import InputError
from ...common.text import value_text
from ..trials.point_figures import Result
from ..trials.provenance import code_version, file_digest, input_digest
from ..trials.study import Study
from ..workers import exact_json

VERSION = 1
_FORMAT = b"cqa budget runs "


class RunLog:
    """Lines are only ever added, so the runs of other budgets, files or releases stay as they are."""

    def __init__(self, path: str, study: Study) -> None:
        check_destination(path)
        self._path, self._study, self._file_digest = path, study, cache(file_digest)
        self._places: dict[bytes, int] = {}
        if self._has_heading():
            self._index()

    def _has_heading(self) -> bool:
        return os.path.exists(self._path) and os.path.getsize(self._path) > 0

    def _index(self) -> None:
        with open(self._path, "rb") as file:
            heading = file.readline(64).strip()
            if not heading.startswith(_FORMAT):
                raise InputError(f"{self._path} exists and does not hold a budget's runs; choose another --out")
            if (version := heading.removeprefix(_FORMAT).decode(errors="replace")) != str(VERSION):
                raise InputError(f"{self._path} has format version {version}; this release reads version {VERSION}")
            place = file.tell()
            for line in file:
                self._places[line.partition(b" ")[0]], place = place, place + len(line)

    def key(self, settings: dict[str, Any], trials: int | None) -> bytes:
        study = self._study
        blocks = [node.block for node in study.load(settings)[0].nodes.values()]
        named = sorted((name, value_text(value)) for name, value in settings.items())
        origin = code_version(), str(study.graph), input_digest(study, settings, blocks, self._file_digest)
        return hashlib.sha256(repr((origin, named, trials or study.trials)).encode()).hexdigest().encode()

    def find(self, key: bytes) -> Result | None:
        """A line that an interruption cut off counts as absent."""
        if key in self._places:
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError), open(self._path, "rb") as file:
                file.seek(self._places[key])
                found, _, text = file.readline().partition(b" ")
                return exact_json.decode(text) if found == key else None
        return None

    def add(self, key: bytes, result: Result) -> None:
        try:
            line = b"\n" + key + b" " + exact_json.encode(result)
        except TypeError:  # a user's block reports what JSON cannot hold, so this run will be repeated
            return
        if self._has_heading():
            append_whole(self._path, line)
        else:
            replace_file(self._path, b"%s%d%s" % (_FORMAT, VERSION, line))
