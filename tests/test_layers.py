import ast
import graphlib
import re
import tomllib
from collections import Counter, defaultdict

import pytest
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


PATHS = {module_name(path): path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")}


def import_graph():
    """What each module imports of ours, inside functions and for type checkers too."""
    graph = {name: set() for name in PATHS}
    for name, path in PATHS.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                parts = [*path.relative_to(ROOT).parts[: -node.level], *filter(None, [node.module])]
                for alias in node.names:
                    submodule = ".".join([*parts, alias.name])
                    graph[name].add(submodule if submodule in PATHS else ".".join(parts))
    return graph


def test_no_modules_import_each_other_in_a_circle():
    graph = import_graph()
    assert "flowgraphs.planning.plan" in graph["flowgraphs.graph"] and "blocks.parameters" in graph["blocks.dac.dac"]
    graphlib.TopologicalSorter(graph).prepare()


def folder_of(module, depth):
    return "/".join(PATHS[module].relative_to(ROOT).parent.parts[:depth])


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_no_folders_import_each_other_in_a_circle(depth):
    """Deeper folders count as part of the one that holds them."""
    folders = defaultdict(set)
    for module, others in import_graph().items():
        folders[folder_of(module, depth)] |= {folder_of(each, depth) for each in others} - {folder_of(module, depth)}
    assert "/".join(["blocks", "core"][:depth]) in folders["/".join(["flowgraphs", "planning"][:depth])]
    graphlib.TopologicalSorter(folders).prepare()


def test_every_folder_is_installed_and_has_its_line_in_the_manual():
    folders = {folder_of(module, 9) for module in PATHS}
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(packages) == {f"gr_cqa.{folder.replace('/', '.')}" for folder in folders}
    assert set(re.findall(r"^\| `([\w/]+)/` \|", (ROOT / "docs/architecture.md").read_text(), re.M)) == folders


def test_no_two_classes_share_a_name():
    nodes = (node for path in PATHS.values() for node in ast.parse(path.read_text()).body)
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef) and node.name[0] != "_")
    assert counts["Dac"] == 1 and max(counts.values()) == 1, counts.most_common(3)
