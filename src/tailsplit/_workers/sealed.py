"""Parts of a file, each with a checksum, so that damage to one costs no other."""

import hashlib
from collections.abc import Iterable

MARK = b"\x00tailsplit part\xff"
_SIZE, _HEAD = 8, 40  # bytes for the length; and for that and the checksum


def sealed(parts: Iterable[bytes]) -> bytes:
    return b"".join(
        MARK + len(each).to_bytes(_SIZE, "little") + hashlib.sha256(each).digest() + each
        for each in parts
    )


def unsealed(data: bytes) -> tuple[list[bytes], int]:
    """The sound parts, and the number of bytes in none of them."""
    found, lost, place = [], len(data), 0
    while (place := data.find(MARK, place)) >= 0:
        head = data[(place := place + len(MARK)) : place + _HEAD]
        part = data[place + _HEAD : place + _HEAD + int.from_bytes(head[:_SIZE], "little")]
        if hashlib.sha256(part).digest() == head[_SIZE:]:
            found.append(part)
            place, lost = place + _HEAD + len(part), lost - len(MARK) - _HEAD - len(part)
    return found, lost
