import ast
import graphlib

import pytest
from gr_cqa import blocks
from support import ROOT

MAY_IMPORT = {
    "common": set(),
    "hw_models": {"common"},
    "blocks": {"common", "hw_models"},
    "flowgraphs": {"common", "hw_models", "blocks"},
    "studies": {"common", "hw_models", "blocks", "flowgraphs"},
    "grc": {"common", "blocks", "flowgraphs", "gnuradio"},
    "cli": {"common", "blocks", "flowgraphs", "studies", "grc"},
}


def imported(path):
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import) or (isinstance(node, ast.ImportFrom) and node.level in (0, depth)):
            yield from ((getattr(node, "module", None) or alias.name).split(".")[0] for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_the_layers_below_it(folder):
    found = {name for path in (ROOT / folder).rglob("*.py") for name in imported(path)}
    assert found & {*MAY_IMPORT, "gnuradio", "gr_cqa", "pickle"} == MAY_IMPORT[folder]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def import_graph():
    """What each module imports of ours, inside functions and for type checkers too."""
    paths = {module_name(path): path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")}
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                parts = [*path.relative_to(ROOT).parts[: -node.level], *filter(None, [node.module])]
                for alias in node.names:
                    submodule = ".".join([*parts, alias.name])
                    graph[name].add(submodule if submodule in paths else ".".join(parts))
    return graph


def test_no_modules_import_each_other_in_a_circle():
    graph = import_graph()
    assert "flowgraphs.plan" in graph["flowgraphs.graph"] and "blocks.parameters" in graph["blocks.dac"]
    graphlib.TopologicalSorter(graph).prepare()


def test_the_modules_beside_the_blocks_hold_blocks():
    exported = [getattr(blocks, name) for name in blocks.__all__]
    homes = {kind.__module__ for kind in exported if isinstance(kind, type) and issubclass(kind, blocks.Block)}
    paths = [path for folder in ("blocks", "blocks/ofdm") for path in (ROOT / folder).glob("[!_]*.py")]
    assert {f"gr_cqa.{module_name(path)}" for path in paths} - homes == {"gr_cqa.blocks.ports"}
