"""Every message in the source names only flags of the commands that can come to it.

The `cqa` fixture checks the same of all that the other tests make a command print.
"""

import numpy as np
import pytest
from gr_cqa.blocks import Estimator, InputError
from gr_cqa.cli.main import COMMANDS
from reach import HOW_TO_MEND, Source, assert_own_flags, has_flag, mentions_of, parser_of, product

_STUDIES = ("sweep", "budget")
# The commands that seem to reach code, as in `module:Class.method` or the start of that, and why they do not.
NEVER_SAID = [
    (COMMANDS, ("blocks.parameters:", "common.notices:"), "help, which is checked below, and the reference's text"),
    (("paper", "grc"), ("blocks", "flowgraphs", "studies.trials"), "one runs our own graphs, and the other none"),
    (_STUDIES, ("flowgraphs.running.links", "flowgraphs.running.supervisor"), "a study's points run by plain calls"),
    (("serve",), ("flowgraphs.running.supervisor",), "a server steps its graph itself"),
    (("inspect",), ("cli.flags:given_text",), "that is about a --set that was given"),
    (
        ("inspect",),
        (
            *(f"blocks.channel.file_block:FileBlock.{name}" for name in ("_tap", "_link", "physical", "unused")),
            *(f"blocks.channel.file_block:{name}_warnings" for name in ("rescaling", "unscaled")),
            *(f"blocks.files.channel.{name}" for name in ("carriers", "deepmimo", "paths:PathResponses.warnings")),
            *(f"blocks.files.channel.updates:{name}" for name in ("time_step", "Trace.__init__")),
        ),
        "it reads a flat channel, normalised, with no link budget and no delay of the estimate",
    ),
    (("measure", "estimate", "calibrate"), ("blocks.files.formats.quadriga_lib:_doubt",), "only a channel's is told"),
    (
        ("measure", "monitor"),
        ("flowgraphs.reporting.limits_text", "flowgraphs.reporting.summary:_watts"),
        "of a run's report, which the one does not have and the other only shows",
    ),
]


def is_excused(command, mention):
    return any(command in commands and mention.place.startswith(places) for commands, places, _ in NEVER_SAID)


def lacking(command, source=None):
    found = (each for each in mentions_of(command, source) if not (each.is_checked or each.command))
    return [each for each in found if not has_flag(command, each.flag)]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_messages_name_only_its_flags(command):
    wrong = [f"{each.line} ({each.place}): {each.flag}" for each in lacking(command) if not is_excused(command, each)]
    assert not wrong, "\n".join(
        [f"cqa {command} lacks flags that these name:", *wrong, HOW_TO_MEND, "If it never says them, see NEVER_SAID."]
    )


@pytest.mark.parametrize("command", COMMANDS)
def test_so_does_its_help(command):
    parser = parser_of(command)
    texts = [
        parser.epilog,
        *(each.help for each in parser._actions),
        *(each.description for each in parser._action_groups),
    ]
    assert_own_flags([command], "\n".join(filter(None, texts)))


def test_every_flag_in_the_source_is_some_commands():
    mentions = [each for part in product().parts if part[0] != "cli.main" for each in product().mentions(part)]
    assert len(mentions) > 400
    assert not [
        f"{each.line}: {each.flag}"
        for each in mentions
        if not any(has_flag(command, each.flag) for command in ([each.command] if each.command else COMMANDS))
    ]


def test_no_excuse_is_left_over():
    found = {command: [each.place for each in lacking(command)] for command in COMMANDS}
    for commands, places, _ in NEVER_SAID:
        for place in places:
            assert any(each.startswith(place) for command in commands for each in found[command]), place


def test_the_search_follows_calls_methods_and_constants():
    texts = {
        "cli/keys.py": "def main():\n    from ..blocks import shared\n    shared.Reader().read()",
        "blocks/__init__.py": "",
        "blocks/shared.py": """
ADVICE = "give --in-a-constant"
def helper(name):
    '''--in-a-docstring'''
    return f"{name} needs --in-a-function {ADVICE} {p.RAW_TYPE.flag}" + if_offered("--checked") + "`cqa run --bits`"
def unused():
    return "--never"
class Reader:
    def read(self):
        return helper("--in-a-method")
    def write(self):
        return "--never"
""",
    }
    found = {each.flag for each in lacking("keys", Source(texts))}
    assert found == {"--in-a-constant", "--in-a-function", "--in-a-method", "--raw-type"}
    with pytest.raises(AssertionError, match="has no --bits"):
        assert_own_flags(["measure"], "cqa run --channel h.npy; then raise --bits")


def test_one_message_fits_each_command(cqa):
    np.savez("two.npz", a=np.eye(2, 4) + 0j, b=np.eye(2, 4) + 0j), np.save("r.npy", np.ones((999, 1), complex))
    assert "give --variable a" in cqa("run --channel two.npz", status=2).err
    assert "give --sent-variable a" in cqa("measure --sent two.npz --received r.npy", status=2).err
    assert (
        "save a to a file of its own" in cqa("calibrate --downlink two.npz --uplink two.npz --out c.npy", status=2).err
    )


def test_in_python_a_blocks_own_setting_has_no_flag():
    with pytest.raises(InputError, match=r"stand_in must be"):
        Estimator(stand_in=7)
    with pytest.raises(InputError, match=r"max_offset \(--max-offset\) must be"):
        Estimator(max_offset=7)
