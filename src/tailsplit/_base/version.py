import hashlib
from functools import cache
from pathlib import Path

__version__ = "1.3.0"


@cache
def build() -> str:
    """The version, and a digest of the source: an install from git can differ within a version."""
    package = Path(__file__).parent.parent
    files = sorted(package.rglob("*.py"), key=lambda file: file.relative_to(package).parts)
    source = b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    return f"{__version__}+{hashlib.sha256(source).hexdigest()[:8]}"
