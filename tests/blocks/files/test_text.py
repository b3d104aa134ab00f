from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import InputError
from gr_cqa.blocks.files.formats.contents import open_contents

H = np.array([[1.5 + 2j, -0.25 - 1e-7j, 3j], [4, 0.5 - 6.5j, -7 + 0.125j]])
TEXTS = {
    "matlab": "1.5+2i,-0.25-1e-07i,0+3i\n4+0i,0.5-6.5i,-7+0.125i\n",
    "python": "1.5+2j,(-0.25-1e-07j),3j\n4,0.5-6.5j,-7+.125J",
    "savetxt": " (1.5+2.0j)  (-2.5e-01+-1e-07j)  (0+3j)\n (4+0j)  (0.5-6.5j)  (-7+0.125j)\n",
    "console": "H =\n\n   1.5 + 2i  -0.25 - 1e-7i   0 + 3i\n   4 + 0i   0.5 - 6.5i  -7 + 0.125i\n",
    "literal": "H = [1.5+2i, -0.25-1e-7i, 3i;\n 4, 0.5-6.5i, -7+0.125i];",
    "spaced": "1.5 + 2i, -0.25 - 1e-7i, 3i\n4, 0.5 - 6.5i, −7 + 0.125i",
    "european": "Kanal;;\n1,5+2i;-0,25-1e-7i;3i\n;;\n4;0,5-6,5i;-7+0,125i\n",
    "quoted decimals": '"1,5+2i","-0,25-1e-7i",3i\n4,"0,5-6,5i","-7+0,125i"',
    "tabs": "tx0\ttx1\ttx2\n1.5+2i\t-0.25-1e-7i\t3i\n4\t0.5-6.5i\t-7+0.125i\t\n",
    "pandas": ",0,1,2\n0,(1.5+2j),(-0.25-1e-07j),3j\n1,(4+0j),(0.5-6.5j),(-7+0.125j)\n",
    "numbered header": "0,1,2\n1.5+2j,-0.25-1e-07j,3j\n4,0.5-6.5j,-7+0.125j\n",
    "labels": "Run 12, 3.5 GHz\n,a,b,c\nrx0,1.5+2i,-0.25-1e-7i,3i\nrx1,4,0.5-6.5i,-7+0.125i",
    "pairs": "# made today\n% by hand\n1.5,2,-0.25,-1e-7,0,3  # first\n\n4,0,0.5,-6.5,-7,0.125\n",
    "indexed pairs": "1 1.5 2 -0.25 -1e-7 0 3\n2 4 0 0.5 -6.5 -7 0.125\n",
    "c++": "(1.5,2) (-0.25,-1e-07) (0,3)\n(4,0) (0.5,-6.5) (-7,+0.125)\n",
    "shuffled, with notes": "Export 20.12.2026\ntx2,note,tx0,rx,tx1\n"
    "3i,ok,1.5+2i,0,-0.25-1e-7i\n-7+0.125i,ok,4,1,0.5-6.5i",
    "header in a comment": "# re0 re1 re2 im0 im1 im2\n1.5 -0.25 0 2 -1e-7 3\n4 0.5 -7 0 -6.5 0.125\n",
    "parts in halves": "re_0,re_1,re_2,im_0,im_1,im_2\n1.5,-0.25,0,2,-1e-7,3\n4,0.5,-7,0,-6.5,0.125\n",
}


def read(data, name="h.csv"):
    Path(name).write_bytes(data)
    return open_contents(name).only()[:]


@pytest.mark.parametrize("style", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_styles(style, encoding, line_end):
    np.testing.assert_array_equal(read(TEXTS[style].replace("\n", line_end).encode(encoding)), H)


def test_text_is_known_without_its_suffix_and_despite_a_code_page():
    text = "# gemessen in Köln, bei 3 µs\n" + "\n" * 200 + TEXTS["matlab"]
    np.testing.assert_array_equal(read(text.encode("cp1252"), "h.dat"), H)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1+2i,3i\n4i\n", "line 2: 1 values, but line 1 has 2"),
        ("1+2i,3i,1i\n4i,,1i\n", "line 2, column 2"),
        ("1+2i,3i,1i\n4i,oops,1i\n", "'oops' is not a number"),
        ("1+2i,oops\n4i,5i\n1i,2i\n", "line 1"),
        ("0.1,0.2,0.3\n0.4,0.5,0.6\n", "cannot be re,im pairs"),
        ("mag,phase\n0.1,0.2\n", "magnitude or phase"),
        ("0,0,0.1,0.2\n0,1,0.3,0.4\n1,0,0.5,0.6\n1,1,0.7,0.8\n", "header row"),
        ("rx,tx,re,im\n0,0,0.1,0.2\n0,1,0.3,0.4\n1,0,0.5,0.6\n", "one row"),
        ("0.1,(0.2)\n0.3,0.4\n", "line 1"),
        ("a,b,c\n1i,2i,\n3i,4i,\n", "header names 3 columns"),
        ("# mag0,phase0\n0.1,0.2\n", "magnitude or phase"),
        ("stamp,h0,h1\n0.001,1i,2i\n0.002,3i,4i\n", "real numbers beside complex"),
        ("user,h0,h1\n0,1i,2i\n0,3i,4i\n1,5i,6i\n", "--user-antennas"),
        ("rx,a,b\nnan,1i,2i\n1,3i,4i\n", "index column"),
        ("just words\n", "no rows of numbers"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text.encode())


@pytest.mark.parametrize(
    ("column", "labels", "axes", "shape"),
    [
        ("time", [0.5, 0.5, 0.7, 0.7], ("time", "rx", "tx"), (2, 2, 3)),
        ("user", [1, 2, 3, 4], ("user", "tx"), (4, 3)),
        ("tx", [0, 1, 2, 3], ("tx", "rx"), (4, 3)),
    ],
)
def test_a_column_named_after_an_axis_is_honoured(column, labels, axes, shape):
    values = np.arange(1, 13).reshape(4, 3) * 1j
    rows = [",".join(map(str, [label, *row])) for label, row in zip(labels, values.tolist(), strict=True)]
    Path("h.csv").write_text("\n".join([f"{column},a,b,c", *rows]))
    array = open_contents("h.csv").only()
    assert array.axes == axes
    np.testing.assert_array_equal(array[:], values.reshape(shape))
