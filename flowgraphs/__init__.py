"""Flowgraphs: describe one in Python or TOML, check it, and run it."""

from ..common.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__, {".graph": ["Graph"], ".graph_file": ["load_graph"], ".stage": ["StageError"]}
)
