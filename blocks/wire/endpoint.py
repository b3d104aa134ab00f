"""A socket as the command line gives it: an address, then options, such as `5555,sub,tags,key=ant`."""

from dataclasses import dataclass

from ...common.errors import InputError, refuse_unknown
from .addresses import normalise


@dataclass(frozen=True)
class Endpoint:
    address: str
    pattern: str
    binds: bool
    options: frozenset[str]
    key: bytes

    @staticmethod
    def parse(text: str, patterns: tuple[str, ...], binds: bool, extras: tuple[str, ...]) -> "Endpoint":
        """The first of `patterns` is the default, as is `binds`. `extras` are the further options allowed."""
        address, *words = (word.strip() for word in text.split(","))
        keys = [word.removeprefix("key=") for word in words if word.startswith("key=")]
        options = {"key" if word.startswith("key=") else word.lower() for word in words}
        refuse_unknown(f"option of {address}:", options, (*patterns, "bind", "connect", *extras))
        chosen = [pattern for pattern in patterns if pattern in options] or patterns[:1]
        if len(chosen) > 1 or options >= {"bind", "connect"}:
            raise InputError(f"{text}: give one socket pattern, and either bind or connect")
        if options & {"key", "drop"} and (chosen[0] not in ("pub", "sub") or "pdu" in options):
            raise InputError(f"{text}: key= and drop are for the pub and sub patterns of streams")
        if "key" in options and not any(keys):
            raise InputError(f"{text}: give the key as key=NAME")
        binds = "bind" in options or (binds and "connect" not in options)
        return Endpoint(normalise(address), chosen[0], binds, frozenset(options), "".join(keys[-1:]).encode())
