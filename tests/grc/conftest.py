import pytest


@pytest.fixture
def top():
    from gnuradio import gr

    flowgraph = gr.top_block()
    yield flowgraph
    flowgraph.stop()
    flowgraph.wait()
