"""The conditions in which one design must hold: what `--across` lists."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ...common.errors import InputError
from ...common.text import value_text
from ..trials.points import span_points

Across = str | Iterable[str] | Mapping[str, Any] | None


class Scenario(NamedTuple):
    number: int
    settings: dict[str, Any]  # none, for a budget without `--across`

    @property
    def label(self) -> str:
        return ", ".join(f"{name}={value_text(value)}" for name, value in self.settings.items())

    @property
    def where(self) -> str:
        """To follow a statement that holds for this scenario."""
        return f" with {self.label}" if self.settings else ""


def _split(text: object) -> tuple[str, str]:
    if match := re.fullmatch(r"\s*([\w.-]+)\s*=(.+)", str(text), re.DOTALL):
        return match[1], match[2].strip()
    raise InputError(f"--across takes SETTING=VALUES, such as users=1,8, got {text!r}")


def given_across(across: Across, others: Mapping[str, Any]) -> dict[str, Any]:
    """Each setting's values, as they were given. `others` are the budget's other settings and limits."""
    texts = [across] if isinstance(across, str) else across or ()
    found: dict[str, Any] = {}
    for name, values in across.items() if isinstance(across, Mapping) else map(_split, texts):
        block, dot, own = str(name).rpartition(".")
        key = block + dot + own.lstrip("-").replace("-", "_")
        if key in found:
            raise InputError(f"--across names {key} twice; list all its values once")
        if own == "bits":
            raise InputError("the bits are what a budget chooses, so they cannot be --across; list them with --bits")
        if others.get(key) is not None:
            raise InputError(f"{key} is given both as a setting and in --across; leave one of them out")
        if values is None:
            raise InputError(f"--across {key} lists no value")
        found[key] = values
    return found


def refuse_single_lists(given: dict[str, Any], values: dict[str, list[Any]]) -> None:
    """Where commas already list the users, `1,2` is one value, and would pass for two scenarios."""
    for key, text in given.items():
        if isinstance(text, str) and len(values[key]) == 1 and "," in value_text(values[key][0]):
            raise InputError(f"--across {key}={text} is one value; for several, put ; between them, within quotes")


def span_scenarios(across: dict[str, list[Any]]) -> list[Scenario]:
    """Every combination of the values."""
    return [Scenario(number, settings) for number, settings in enumerate(span_points(across))]
