"""A Hypothesis strategy for damaged messages."""

from hypothesis import strategies as st


@st.composite
def mutants(draw, originals):
    data = bytearray(draw(st.sampled_from(originals)))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.sampled_from([0, 1, 1, 4, 999]))] = draw(st.binary(max_size=4))
    return bytes(data)
