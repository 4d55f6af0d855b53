"""Turning a user's bytes into text."""

import codecs
import re
import stat
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from sunplan.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# A table has too few accented letters for statistics, but they all belong to one language.
_ALPHABETS = {
    "cp1252": ("äöüßé", "àâçéèêëîïôùûüœ", "áéíñóúü¿¡", "àèéìòù", "åäöé", "æøåéü", "áâãàçéêíóôõú", "áðéíóúýþæö"),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýžäĺľôŕ", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("çğıöşü\u0307",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"),
    **dict.fromkeys(("cp850", "mac_roman"), ("äöüßé", "àâçéèêëîïôùûü", "áéíñóúü", "åäöé", "æøåéü")),
}
# Some letters pass for those of another language, as ř does for ø, and where two bytes make a character, nearly any
# pair is one in each code page. Only words tell these apart.
_WORDS = {
    "cp1250": "spotřeb|odběr|přetok|čas|wartoś|zużyc|ilość|idő|potrošnj|količin|množstv",
    "cp1251": "дата|время|час|мощност|потреб|квт",
    "cp1253": "ημερομην|ώρα|ισχύς|κατανάλωση|παραγωγή",
    "cp1254": "değer|çekiş|veriş|başlang|bitiş|güneş",
    "cp1257": "patēriņ|reikšm|vērtīb",
    "cp874": "วันที่|เวลา|พลังงาน",
    "cp949": "시간|일시|날짜|일자|발전|전력|사용량",
    "gb18030": "时间|日期|功率|电量|发电",
    "cp950": "時間|日期|功率|電量|發電",
    "cp932": "日時|時刻|時間|日付|年月日|電力|電量|発電",
}
_SYMBOLS = set("°º²µ€£§©®±·×–—‘’‚“”„…\xa0")  # noqa: RUF001
_SYMBOL_IN_A_WORD = re.compile(r"(?<=[a-z])[„‚”“†…§](?=[a-z])")  # a letter of another code page  # noqa: RUF001
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x1a]")
_OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1257", "cp932", "gb18030"]


class Decoded(NamedTuple):
    """Text with plain line ends, and the encoding that it was read in."""

    text: str
    encoding: str


def read_text(path: Path) -> str:
    """The text of a small file, in whatever encoding it was saved, with plain line ends."""
    check_size(path, MAX_TEXT_BYTES)
    try:
        return decode(path.read_bytes()).text
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path}: is not text in a known encoding. Save it as UTF-8.") from None


def check_size(path: Path, limit: int) -> None:
    """Raise `InputError` if the path is missing, is a folder or a device, or has more than `limit` bytes."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: is a folder, not a file.")
    if stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
        raise InputError(f"{path}: is a device, not a file.")
    if status.st_size > limit:
        raise InputError(f"{path}: is {status.st_size / 2**20:,.0f} MB, over the limit of {limit / 2**20:,.0f} MB.")


def decode(raw: bytes, code_page: str | None = None, errors: str = "strict") -> Decoded:
    """Decode bytes in a detected encoding. `code_page` is used if they have no byte order mark and are not UTF-8."""
    encoding = _find_encoding(raw, code_page)
    text = raw.decode(encoding, errors).lstrip("\ufeff").rstrip("\x00\x1a")
    if len(_CONTROLS.findall(text, 0, 4096)) > len(text[:4096]) / 30:
        raise UnicodeError("binary data")
    text = text.replace("\x00", " ").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text, encoding)


def _find_encoding(raw: bytes, code_page: str | None = None) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return code_page or _guess_code_page(raw)
    return "utf-8"


def _guess_code_page(raw: bytes) -> str:
    sample = b"\n".join(line for line in raw.splitlines() if not line.isascii())[: 2**16]
    as_utf8 = sample.decode("utf-8", "replace")
    if 3 * as_utf8.count("\ufffd") < sum(not character.isascii() for character in as_utf8):
        return "utf-8"  # with a few damaged bytes
    for code_page, words in _WORDS.items():
        if re.search(words, sample.decode(code_page, "replace").lower()):
            return code_page
    for code_page, alphabets in _ALPHABETS.items():
        text = sample.decode(code_page, "replace").lower()
        letters = {character for character in text if not character.isascii()} - _SYMBOLS
        letters |= set(_SYMBOL_IN_A_WORD.findall(text))
        if any(letters <= set(alphabet) for alphabet in alphabets):
            return code_page
    high = [byte > 127 for byte in sample]
    if sum(a and b for a, b in pairwise(high)) < sum(high) / 3:
        return "cp1252"  # lone accents, of several languages
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_OTHER_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
