"""The manual's generated reference."""

import re

import pytest
import write_reference
from gr_cqa import blocks
from gr_cqa.blocks import InputError
from gr_cqa.cli.main import COMMANDS
from gr_cqa.grc.catalogue.offers import NAMES, offer
from manual import text_of

EXPORTS = {name: getattr(blocks, name) for name in blocks.__all__ if name != "Block"}
BLOCKS = {name: kind for name, kind in EXPORTS.items() if isinstance(kind, type) and issubclass(kind, blocks.Block)}


def section(heading):
    return text_of("reference").partition(f"\n### {heading}\n")[2].partition("\n##")[0]


def listed(heading, column):
    """The names that a reader finds for a block or command, by following its links. Column 1 has the flags."""
    text = section(heading)
    names = set(re.findall(r"^\| `([\w-]+)` \| (?!(?:in|out)\b)", text, re.M))
    for title, line in re.findall(r"^- \[(.*?)\]\(.*?\): (.*)", text.replace("\n  ", " "), re.M):
        named = set(re.findall("`(.*?)`", line.partition(";")[0]))
        if line.startswith("all"):
            named = {row[column] for row in re.findall(r"^\| `(\w+)` \| `?([\w-]*)", section(title), re.M)} - named
        names |= named
    return names


def test_it_is_current():
    assert text_of("reference") == write_reference.reference(), "run make stubs"


@pytest.mark.parametrize("name", BLOCKS)
def test_it_gives_a_block_its_own_parameters_and_ports(name):
    kind = BLOCKS[name]
    assert listed(name, 0) == set(kind.parameters())
    ports = re.findall(r"^\| `(\w+)` \| (?:in|out)\b", section(name), re.M)
    assert ports == [port.name for port in (*kind.inputs, *kind.outputs)]


@pytest.mark.parametrize("name", COMMANDS)
def test_it_gives_a_command_the_flags_of_its_help(cqa, name):
    flags = set(re.findall(r"^  (--[\w-]+)", cqa(f"{name} --help").out, re.M)) - {"--help"}
    assert {each for each in listed(f"cqa {name}", 1) if each.startswith("--")} == flags


def test_the_manual_names_the_blocks_that_gnu_radio_lacks():
    named = re.findall(r"`(\w+)`", text_of("blocks").split("<!--python-only-->")[1])
    assert set(named) == set(BLOCKS) - set(NAMES)
    for name in named:
        with pytest.raises(InputError, match=name):
            offer(name)
