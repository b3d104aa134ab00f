"""Completes a block's class: its declarations for `help` and `inspect.signature`, and its answers before it runs."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Iterable
from typing import Any

from ..figures import declared_figures
from ..parameters.kinds import Parameter
from .declarations import is_shipped
from .ports import Port

_EXAMPLE = "Example:\n"
_WIDTH = 110
# Methods, the attribute that is None until they have something to go by, and their answer till then.
_EARLY_ANSWERS: dict[str, tuple[str, Callable[[], Any]]] = {
    "report": ("_has_begun", dict),
    "urgent_warnings": ("_has_begun", list),
    "unused_settings": ("signals", dict),
    "unused_inputs": ("signals", tuple),
    "operations": ("signals", lambda: None),
}


def keywords(parameters: Iterable[Parameter]) -> list[inspect.Parameter]:
    """Each parameter as a keyword argument. None always stands for the default."""
    return [
        inspect.Parameter(
            each.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=each.default,
            annotation=each.kind.accepts if each.default is not None else each.kind.accepts | None,
        )
        for each in parameters
    ]


def show_keywords(function: Any, parameters: Iterable[Parameter]) -> None:
    """List `parameters` in the signature of a function, in place of its `**values`. None leaves a setting alone."""
    signature = inspect.signature(function)
    named = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    optional = keywords(each.with_default(None) for each in parameters)
    function.__signature__ = signature.replace(parameters=[*named, *optional])


def _passing_on(kind: type[Any], name: str) -> Callable[..., None]:
    def method(self: Any, /, *positional: Any, **values: Any) -> None:
        getattr(super(kind, self), name)(*positional, **values)

    method.__name__, method.__qualname__, method.__module__ = name, f"{kind.__qualname__}.{name}", kind.__module__
    method.__doc__ = getattr(kind, name).__doc__
    return method


def _noting_the_start(start: Callable[[Any], None]) -> Callable[[Any], None]:
    @functools.wraps(start)
    def method(self: Any) -> None:
        start(self)
        self._has_begun = True

    return method


def _empty_until(ready: str, method: Callable[[Any], Any], empty: Callable[[], Any]) -> Callable[[Any], Any]:
    @functools.wraps(method)
    def answer(self: Any) -> Any:
        return empty() if getattr(self, ready, None) is None else method(self)

    return answer


def takes_only_parameters(kind: type) -> bool:
    """False for a block class with an `__init__` of its own making, such as one that takes an array."""
    *derived, _ = [vars(each)["__init__"] for each in kind.__mro__[:-1] if "__init__" in vars(each)]
    return all(hasattr(method, "__signature__") for method in derived)


class KeywordSignature:
    """As `Block.__signature__`, this names the parameters of any block class, a user's too."""

    def __get__(self, block: object, kind: Any) -> inspect.Signature | None:
        if block is not None or not takes_only_parameters(kind):
            return None
        try:
            return inspect.Signature(keywords(kind.parameters().values()))
        except ValueError:  # a parameter whose name Python does not allow for an argument
            return None


def publish(kind: type[Any]) -> None:
    """Complete a new block class's docstring, and give ours an `__init__` and a `set` that name their parameters.

    Ours also give empty answers until they are set up or started, so that none of them needs to look.
    """
    if is_shipped(kind):  # a user's class may yet get its methods from a decorator
        this = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        signature = inspect.Signature([this, *keywords(kind.parameters().values())], return_annotation=None)
        for name in ("__init__", "set") if takes_only_parameters(kind) else ("set",):
            method: Any = _passing_on(kind, name)
            method.__signature__ = signature
            setattr(kind, name, method)
        if "start" in vars(kind):
            kind.start = _noting_the_start(kind.start)
        for name, (ready, empty) in _EARLY_ANSWERS.items():
            if name in vars(kind):
                setattr(kind, name, _empty_until(ready, vars(kind)[name], empty))
    summary, _, example = inspect.cleandoc(kind.__doc__ or "").partition(_EXAMPLE)
    sections = [
        summary.strip(),
        _section("Inputs", _port_lines(kind.inputs)),
        _section("Outputs", _port_lines(kind.outputs)),
        _section("Parameters", (each.describe() for each in kind.parameters().values())),
        _section("Figures", (f"{each.key}: {each.title}" for each in declared_figures(kind))),
        _EXAMPLE + example if example else "",
    ]
    kind.__doc__ = "\n\n".join(filter(None, sections))


def without_example(kind: type) -> str:
    return (kind.__doc__ or "").partition(_EXAMPLE)[0].strip()


def _section(title: str, lines: Iterable[str]) -> str:
    wrapped = [textwrap.fill(line, _WIDTH, initial_indent="    ", subsequent_indent="        ") for line in lines]
    return "\n".join([f"{title}:", *wrapped]) if wrapped else ""


def _port_lines(ports: Any) -> list[str]:
    """A class may leave its ports to a property, and then there is nothing to list."""
    return [_port_line(port) for port in ports] if isinstance(ports, tuple | list) else []


def _port_line(port: Port) -> str:
    facts = [port.kind if port.shape is None else f"({port.kind}, {port.shape})"]
    if port.dtype and port.kind != "layout":
        facts.append(port.dtype)
    if port.optional:
        facts.append("optional")
    text = f"{port.name}: {', '.join(facts)}"
    if port.help:
        text += f"; {port.help}"
    if metadata := port.carries or port.needs:
        text += f"; with the metadata {', '.join(metadata)}"
    return text
