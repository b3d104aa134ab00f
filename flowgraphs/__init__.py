"""Flowgraphs: describe one in Python or TOML, check it, and run it."""

from ..common.exports import keep_importable, lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__, {".graph": ["Graph"], ".graph_file": ["load_graph"], ".running.stage": ["StageError"]}
)
keep_importable(__name__, {"stage": "running.stage"})
