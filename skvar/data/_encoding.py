"""From any encoding to UTF-8."""

import codecs
import re
import warnings

from skvar.core._exceptions import DataWarning
from skvar.data._words import SPELLINGS

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gbk", "cp932", "cp949")
_SAMPLE = 2**18


def as_utf8(content: bytes, encoding: str | None, name: str) -> bytes:
    """Decode by the byte-order mark, else the stated encoding, else the one that fits."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content)
    if known is None and content.isascii():
        return content
    try:
        return content.decode(known or "utf-8").encode()
    except UnicodeError as error:
        if known:
            raise ValueError(
                f"{name} is not valid {known}: {error}. It is damaged, or needs another "
                "--encoding (encoding=)."
            ) from None
    if b"\0" not in content:
        for page in _likely_pages(content[:_SAMPLE]):
            try:
                text = content.decode(page)
            except UnicodeError:
                continue
            _warn_of_guess(text, page, name)
            return text.encode()
    raise ValueError(
        f"{name} is not text, xlsx or Parquet. If it is text, name its --encoding (encoding=)."
    )


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 4 or min(even, odd) > len(head) // 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _foreign_words(text: str) -> list[str]:
    words = dict.fromkeys(re.findall(r"(?:[A-Za-z]|[^\x00-\x7f\xa0€£¥©®°–—’])+", text))
    return [word for word in words if not word.isascii()]


def _is_known(word: str) -> bool:
    return word.lower() in SPELLINGS


def _likely_pages(sample: bytes) -> list[str]:
    """Code pages by how many known words they reveal; statistics settle a tie."""
    pages = list(_CODE_PAGES)
    # Accents come one or two at a time. Longer runs are another script, which statistics can tell.
    if lines := [line for line in sample.splitlines() if re.search(rb"[\x80-\xff]{3}", line)]:
        from charset_normalizer import from_bytes

        if best := from_bytes(b"\n".join(lines[:200]), cp_isolation=pages).best():
            pages.insert(0, best.encoding)
    return sorted(
        pages,
        key=lambda page: -sum(map(_is_known, _foreign_words(sample.decode(page, "replace")))),
    )


def _warn_of_guess(text: str, page: str, name: str) -> None:
    words = _foreign_words(text[:_SAMPLE])
    if words and not any(map(_is_known, words)):
        warnings.warn(
            f"{name} is not UTF-8, and was read as {page}. If {words[0]!r} is misspelt, "
            "name the right --encoding (encoding=).",
            DataWarning,
            stacklevel=2,
        )
