"""Files that hold no table that can be read, each with what to do instead."""

import re

from jaxcluster.io.formats.found import Refused

_START = 4096  # bytes
_MOST_CONTROL_CHARACTERS = 0.05  # as a share of a text's bytes
_FETCH = "Fetch the catalogue as CSV, FITS or VOTable."
_SAVE_AGAIN = "Save the table as CSV, FITS or Parquet."
# A regular expression for the start of the file, and the end of the message.
_KINDS = {
    rb"\xd0\xcf\x11\xe0": "is an old Excel workbook (.xls), or one with a password. Save it as plain .xlsx or as CSV.",
    rb"\x80[\x02-\x05]": f"is a Python pickle, which is never loaded, since that can run code. {_SAVE_AGAIN}",
    rb"%PDF-": f"is a PDF document. {_FETCH}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": f"is a picture. {_FETCH}",
    rb"(?is)\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype html|html|head|body)\b": (
        f"is a web page, such as a failed download or a login leaves. {_FETCH}"
    ),
    rb"\s*<\?xml": f"is XML, but no VOTable. {_FETCH}",
    rb"version https://git-lfs": "is a Git LFS pointer, and not the file that it stands for. Run `git lfs pull`.",
    rb'\s*(\[\s*)?\{\s*"': "is JSON. Read it with pandas.read_json, and pass the DataFrame.",
    rb"(?ms).*^ *\\begin\{(tabular|deluxetable|longtable)": (
        "is a LaTeX table. Read it with astropy, as format='ascii.latex' or 'ascii.aastex', and pass the Table."
    ),
    rb"\{\\rtf": "is rich text (RTF). Save it as plain text.",
    rb"ARROW1|FEA1": "is a Feather file. Read it with pandas.read_feather, and pass the DataFrame.",
    rb"SQLite format 3\0": "is an SQLite database. Read the table with pandas.read_sql, and pass the DataFrame.",
    rb"#ASDF ": f"is an ASDF file. {_SAVE_AGAIN}",
    rb"(?s).{257}ustar[\0 ]": "is a tar archive. Unpack it, and pass the table.",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x1f\x9d": (
        "is compressed in another way than gzip, xz, bzip2 or zip. Unpack it, and pass the table."
    ),
    rb"\0{64}": "starts with zeros, as a download or a copy that never finished does. Fetch it again.",
}


def refuse(label: str, data: bytes) -> None:
    """Raise unless a file may be a table in text."""
    start = data[:_START].removeprefix(b"\xef\xbb\xbf")
    for signature, message in _KINDS.items():
        if re.match(signature, start):
            raise Refused(f"{label} {message}")
    is_wide_text = start.startswith((b"\xff\xfe", b"\xfe\xff"))
    if not is_wide_text and len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > _MOST_CONTROL_CHARACTERS * len(start):
        raise Refused(f"{label} is neither text nor a table in a format that jaxcluster reads. {_SAVE_AGAIN}")
