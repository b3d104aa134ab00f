"""The ways in which a channel file might be read, each as the flags of `cqa run`, with a score."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

from ...common.errors import InputError
from ..files.axes.axis_features import AxisFeatures, are_counts, are_whole, sample_of
from ..files.axes.delays import possible_delays
from ..files.axes.guessing import Guess, Guesser
from ..files.axes.reading import Reading, has_two_orders, read_source
from ..files.axes.real_arrays import made_complex
from ..files.axes.source import Request, Source, open_listed, open_source, pair_files
from ..files.channel.carriers import stated_frequencies
from ..files.formats.named_axes import PARTS_AXIS, Names
from ..files.formats.names import names_a_channel
from ..files.formats.parts import candidates, join_axis
from ..files.formats.stored import Contents, Stored
from .file_block import FileBlock

Flags = dict[str, Any]
_MOST_VARIABLES = 3
_MOST_GUESSES = 200
_RAW_ANTENNAS = (64, 32, 16, 128, 8, 256, 4)
_RAW_ROWS = (16, 8, 4, 2, 1)


class Proposal(NamedTuple):
    score: float
    flags: Flags  # those that the user did not give
    axes: Names = ()
    features: tuple[AxisFeatures, ...] = ()
    is_guess: bool = False  # the axes are


def _open(settings: Flags) -> tuple[Source, Request, tuple[str, ...]]:
    request = FileBlock(**settings).request()
    users = pair_files(settings["channel"], request)
    return open_source(users[0], request, len(users)), request, users[0]


def _refuse_counts(path: str, arrays: list[Stored]) -> NoReturn:
    raise InputError(
        f"{path} holds no likely channel: {'; '.join(array.describe() for array in arrays[:20])} has only whole "
        "numbers, as counters, labels and masks do. If it is the channel all the same, say so with --variable, --axes "
        "or --parts"
    )


def _is_insisted_on(request: Request) -> bool:
    """The user's flags say that there is a channel, whatever its values."""
    return bool(request.variable or request.axes or request.layout or request.parts)


def _holds_counts(contents: Contents, array: Stored) -> bool:
    """A complex type is sign enough of a channel. Real arrays and columns that were paired are not."""
    if array.dtype.kind == "c" and "," not in array.name and not contents.has_unnamed_pairs:
        return False
    can_hold_parts = array.dtype.kind == "c" or 2 in array.shape or math.prod(array.shape[-1:]) % 2 == 0
    return are_counts(sample := sample_of(array)) or (are_whole(sample) and not can_hold_parts)


def _variables(settings: Flags) -> Iterator[Proposal]:
    request, path = FileBlock(**settings).request(), settings["channel"][0]
    try:
        source = _open(settings)[0]
    except InputError:
        if request.variable or len(found := candidates(contents := open_listed(path, request, "files"))) < 2:
            raise
    else:
        if not _is_insisted_on(request) and _holds_counts(source.contents, source.array):
            _refuse_counts(path, [source.array])
        yield Proposal(0, {})
        return
    found.sort(key=lambda array: (names_a_channel(array.name), math.prod(array.shape)), reverse=True)
    likely = list(itertools.islice((array for array in found if not _holds_counts(contents, array)), _MOST_VARIABLES))
    if not (likely or _is_insisted_on(request)):
        _refuse_counts(path, found)
    found = likely or found[:_MOST_VARIABLES]
    for place, array in enumerate(found):
        is_lesser = names_a_channel(found[0].name) and not names_a_channel(array.name)
        yield Proposal(-1.5 * place - 3 * is_lesser, {"variable": tuple(array.name.split(","))})


def _arrays(settings: Flags) -> Iterator[Proposal]:
    """Each variable, alone and with what may be its delays."""
    for variable in _variables(settings):
        yield variable
        source = _open(settings | variable.flags)[0]
        for name in possible_delays(source.contents, source.array)[:1] if source.delays is None else ():
            yield Proposal(variable.score - 3, variable.flags | {"delays": name})


def _complex_forms(settings: Flags, is_insisted_on: bool) -> Iterator[tuple[float, Flags, int | None]]:
    """How real numbers might make complex ones: a score, flags, and perhaps an axis that holds the parts."""
    source, request, _ = _open(settings)
    shape, is_open = source.array.shape, not request.parts
    is_real = made_complex(source, request).array.dtype.kind != "c" and not request.axes and not request.layout
    if is_open and (source.contents.has_unnamed_pairs or is_real) and len(settings["channel"]) == 2:
        with contextlib.suppress(InputError):
            if _open(settings | {"parts": "files"})[0].is_one_user != source.is_one_user:
                yield -1.5, {"parts": "files"}, None
    if is_real:
        yield from ((0.5, {}, axis) for axis, size in enumerate(shape) if size == 2 and len(shape) > 2)
    if is_open and (source.contents.has_unnamed_pairs or (is_real and shape and shape[-1] % 2 == 0)):
        yield from ((0, {"parts": "pairs"}, None), (-0.7, {"parts": "blocks"}, None))
    if is_real and not is_insisted_on and are_whole(sample_of(source.array)):
        return  # whole numbers are a channel only as a converter's I and Q
    if not (is_open and source.contents.has_unnamed_pairs):
        yield -2 * is_real, {}, None


def _raw_shapes(source: Source, settings: Flags) -> Iterator[Proposal]:
    """Only sizes can be offered: usual ones that divide the file."""
    count, has_rows = source.array.shape[0], bool(settings.keys() & {"users", "user_antennas"})
    for antennas in [settings["antennas"]] if "antennas" in settings else _RAW_ANTENNAS:
        given = FileBlock(**settings).user_sizes(checked=False)
        for rows in [sum(given)] if "users" in settings else _RAW_ROWS:
            if count % (rows * antennas) or (rows > antennas and not has_rows):
                continue
            score = -2 * abs(math.log2(antennas / rows / 4)) - 1.5 * math.log2(count / rows / antennas)
            each = settings.get("user_antennas")
            if "users" in settings or isinstance(each, tuple):
                yield Proposal(score, {"antennas": antennas}, is_guess="antennas" not in settings)
                continue
            for size in [each] if each else (2, 1):
                if rows % size == 0:
                    flags = {"antennas": antennas, "users": rows // size, "user_antennas": size}
                    yield Proposal(score - 0.5 * (size == 1), flags, is_guess=True)


def _groupings(axes: Names, shape: tuple[int, ...], is_guess: bool) -> Iterator[tuple[float, Flags]]:
    """For rows of which nothing says how they make up users. Among guesses, a user axis stands for single ones."""
    rows = shape[axes.index("rx")] if "rx" in axes else 1
    if rows == 1:
        yield 0, {}
        return
    sizes = {2: 0.0, 4: -1.5} | {rows: -1.0 if rows in (3, 4) else -2.5 if rows > 2 else 0.0}
    sizes |= {} if is_guess else {1: -0.2}
    yield from ((score, {"user_antennas": size}) for size, score in sizes.items() if rows % size == 0 and size <= 8)


def _guess_flags(guess: Guess, source: Source, request: Request, parts_axis: int | None) -> Flags:
    """A layout's name is used where it gives just these axes, and adds nothing that the guess does not say."""
    if guess.form and parts_axis is None and ("user" in guess.axes or "path" in guess.axes or source.is_one_user):
        with contextlib.suppress(InputError):
            if Reading(source, replace(request, layout=guess.form.layout)).axes == guess.axes:
                return {"layout": guess.form.layout}
    is_whole = all(guess.axes)
    axes = [name if is_whole or size > 1 else None for name, size in zip(guess.axes, source.array.shape, strict=True)]
    if parts_axis is not None:
        axes.insert(parts_axis, PARTS_AXIS)
    return {"axes": tuple(filter(None, axes))}


def _settled(paths: tuple[str, ...], request: Request, files: int) -> Reading | None:
    """The reading, if flags or the file itself leave no doubt of the axes."""
    try:
        reading = read_source(paths, request, files)
    except InputError:
        if request.axes or request.layout:
            raise
        return None
    return reading if reading.basis != "default" and not reading.is_doubtful else None


def _axes_proposals(settings: Flags, parts_axis: int | None) -> Iterator[Proposal]:
    source, request, paths = _open(settings)
    if source.contents.raw_dtype:
        yield from _raw_shapes(source, settings)
        return
    settled = _settled(paths, request, source.files) if parts_axis is None else None
    if not settled and (request.axes or request.layout):
        settled = read_source(paths, request, source.files)
    if settled:
        source = settled.source
    else:
        is_joined = parts_axis is not None
        source = source._replace(array=join_axis(source.array, parts_axis or 0)) if is_joined else source
        source = made_complex(source, request)
    guesser, shape = Guesser(source), source.array.shape
    # Parts that are joined wrongly lose their patterns, or show their kinship.
    bonus = 4 * guesser.properness + 3 * max((axis.likeness for axis in guesser.features), default=0)
    bonus += 2 * guesser.steadiness
    guesses = [Guess(guesser.guesses[0].score if guesser.guesses else 0, settled.axes, None)] if settled else []
    is_grouped = bool(settings.keys() & {"users", "user_antennas"})
    for guess in guesses or guesser.guesses[:_MOST_GUESSES]:
        flags = {} if settled else _guess_flags(guess, source, request, parts_axis)
        if "axes" in flags and has_two_orders(source) and not request.variable:
            flags = {"variable": (source.array.name,)} | flags
        if "freq" in guess.axes and "axes" in flags:
            flags |= _frequency_flags(source, request, shape[guess.axes.index("freq")])
        named = flags.get("axes", guess.axes)
        has_users = "user" in named or source.is_one_user or "layout" in flags or bool(settled and settled.layout)
        for score, grouping in [(0.0, {})] if has_users or is_grouped else _groupings(guess.axes, shape, not settled):
            yield Proposal(
                guess.score + bonus + score, flags | grouping, guess.axes, tuple(guesser.features), not settled
            )


def _frequency_flags(source: Source, request: Request, count: int) -> Flags:
    """With --axes, what the file states of its frequencies is used only if asked for."""
    stated = stated_frequencies(source, count, request)
    return dict([stated.setting]) if stated and stated.is_in_hz and not stated.is_asked else {}


def find_proposals(settings: Flags) -> list[Proposal]:
    """The likeliest first. They are not yet tried on the whole file."""
    proposals, is_insisted_on = [], _is_insisted_on(FileBlock(**settings).request())
    for variable in _arrays(settings):
        for score, flags, parts_axis in _complex_forms(settings | variable.flags, is_insisted_on):
            flags = variable.flags | flags
            for proposal in _axes_proposals(settings | flags, parts_axis):
                proposals.append(
                    proposal._replace(score=variable.score + score + proposal.score, flags=flags | proposal.flags)
                )
    return sorted(proposals, key=lambda proposal: -proposal.score)
