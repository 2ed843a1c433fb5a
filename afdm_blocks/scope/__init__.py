"""The live page: `scope.run(graph)` in place of `graph.run()`. See docs/guides/scope.md."""

from importlib.util import find_spec

if find_spec("bokeh") is None:
    raise ModuleNotFoundError(
        'the live page needs Bokeh: in the folder of afdm-blocks, run pip install ".[scope]"',
        name="bokeh",
    )

from afdm_blocks.scope.page import Page, run

__all__ = ["Page", "run"]
