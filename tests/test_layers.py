import ast

import pytest
from support import ROOT

MAY_IMPORT = {
    "common": set(),
    "hw_models": {"common"},
    "blocks": {"common", "hw_models"},
    "flowgraphs": {"common", "hw_models", "blocks"},
    "studies": {"common", "hw_models", "blocks", "flowgraphs"},
    "grc": {"common", "hw_models", "blocks", "gnuradio"},
    "cli": {"common", "hw_models", "blocks", "flowgraphs", "studies", "grc"},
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
