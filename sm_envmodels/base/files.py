"""Writing files so that a failure never leaves half of one."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd


def _write(path: Path, content: str | bytes | Iterable[str]) -> None:
    with path.open("wb") as file:
        for piece in [content] if isinstance(content, str | bytes) else content:
            file.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)


def write_atomically(path: str | os.PathLike[str], content: str | bytes | Iterable[str]) -> None:
    """Replace the file in one step, or leave it as it was. Text is written as UTF-8."""
    target = Path(path)
    if target.exists() and not target.is_file():
        # A pipe or a device cannot be replaced, and a folder gives the right error.
        _write(target, content)
        return
    target = target.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        _write(draft, content)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        if draft.exists():
            draft.unlink()


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = cell.replace("\r", " ").replace("\n", " ")
    return (
        f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] == "\t" else text
    )


def csv_text(table: pd.DataFrame, header: bool = True) -> str:
    """CSV in which text that a spreadsheet would run as a formula has an apostrophe before it."""
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].astype(object).map(_inert) for name in texts})
    return safe.to_csv(index=False, header=header, lineterminator="\n")


def describe_file(path: str | os.PathLike[str]) -> str:
    """A file's name and checksum, which say what was read without giving away its folder."""
    source = Path(path).expanduser()
    if source.exists() and not source.is_file():
        # A pipe can be read only once, and that is for the reader.
        return source.name
    with source.open("rb") as file:
        return f"{source.name} (SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()})"
