"""How large a table may be. A file is refused before it is unpacked or parsed beyond these limits."""

from jaxcluster._util import TooLarge, require_memory

MOST_COLUMNS = 100_000
ALWAYS_UNPACKED = 250_000_000  # bytes, however small the file that holds them
LARGEST_RATIO = 100  # of contents to file, past that size. Catalogues shrink by a factor of 3 to 10.
BYTES_PER_CELL = 8

_MEMORY_PER_BINARY_BYTE = 3
_MEMORY_PER_TEXT_BYTE = 25
_READ_A_PART = "Read only the needed rows and columns, and pass that table."


def check_size(label: str, size: float, is_text: bool = False) -> None:
    """Refuse contents of this many bytes if the machine's memory can't hold them while they are read."""
    if is_text:
        require_memory(_MEMORY_PER_TEXT_BYTE * size, f"Reading {label} as text", "Convert it to FITS or HDF5.")
    require_memory(_MEMORY_PER_BINARY_BYTE * size, f"Reading {label}", _READ_A_PART)


def check_unpacked(label: str, size: float, packed_size: int, is_text: bool = False) -> None:
    """Refuse contents of `size` bytes that are out of all proportion to the `packed_size` bytes that hold them."""
    if size > max(ALWAYS_UNPACKED, LARGEST_RATIO * packed_size):
        raise TooLarge(
            f"{label} unpacks to over {ALWAYS_UNPACKED / 1e6:g} MB and over {LARGEST_RATIO} times its own size, which "
            "is the limit. If it really is a table, unpack or read it yourself, and pass the result."
        )
    check_size(label, size, is_text)


def check_columns(label: str, count: int) -> None:
    """Refuse a table of too many columns."""
    if count > MOST_COLUMNS:
        raise TooLarge(
            f"{label} has {count:,} columns, and the limit is {MOST_COLUMNS:,}. "
            "A table has a row for each object: is this one transposed, or has it lost its line ends?"
        )
