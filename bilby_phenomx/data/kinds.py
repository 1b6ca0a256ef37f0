"""Tell a file's kind from its first bytes, and name the kinds that a failed download or an export leaves."""

import re
from typing import Literal

from bilby_phenomx.data.limits import FilePath
from bilby_phenomx.data.text import open_bytes
from bilby_phenomx.errors import InputError

_AGAIN = "Download or copy it again"
_UNUSABLE = {
    rb"[\s\0]*\Z": f"is empty. {_AGAIN}.",
    rb"\s*(<\?xml[^>]*>\s*)?<(!doctype html|!--|html|head|body|title|meta|h1|div|p>)": (
        f"is a web page, such as a server's error or log-in page, and not data. {_AGAIN}, from the file's own link."
    ),
    rb"\s*<(\?xml|LIGO_LW|Error)": "is XML, which is not read. Save it as text. If it is an error, fetch it again.",
    rb"version https://git-lfs": "is a Git LFS pointer, and not the data. Run `git lfs pull`.",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "is a spreadsheet or a zip archive. Save the table as CSV, or unpack it.",
    rb"\x93NUMPY": "is a NumPy array. Write it as text, with numpy.savetxt.",
}


def file_kind(path: FilePath) -> Literal["hdf5", "gwf", "text"]:
    """The kind of a file, gzipped or not. One that cannot hold data that we read is refused."""
    with open_bytes(path) as stream:
        start = stream.read(1 << 16).removeprefix(b"\xef\xbb\xbf")
    for pattern, verdict in _UNUSABLE.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise InputError(f"{path} {verdict}")
    return "hdf5" if start.startswith(b"\x89HDF") else "gwf" if start.startswith(b"IGWD") else "text"
