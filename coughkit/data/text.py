"""Text files and typed values, however they were saved or spelt."""

import codecs
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from coughkit.contracts import NEGATIVE, POSITIVE
from coughkit.errors import CoughkitError
from coughkit.system.progress import log

MAX_TEXT_BYTES = 500_000_000
ZEROED_BYTES = 8
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_][\w /.^²]*|%.*|°.*)")
BLANKS = {"", "-", "--", "–", "—", "?", "."}
MISSING = BLANKS | {"na", "n/a", "n.a.", "#n/a", "nan", "null", "unknown", "missing"}
YES = {"1", "yes", "y", "true", "t", "positive", "pos", "+"}
YES |= {"ja", "oui", "sí", "si", "wahr", "vrai", "verdadero"}
NO = {"0", "no", "n", "false", "f", "negative", "neg", "nein", "non", "falsch", "faux", "falso"}
# For full-width digits and marks, and the true minus sign.
PLAIN_FORMS = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """A whole file, or a clear error."""
    if not path.is_file():
        cause = "is not a file" if path.exists() else "does not exist"
        raise CoughkitError(f"{path} {cause}. Check the name and the folder.")
    if path.stat().st_size > limit:
        raise CoughkitError(
            f"{path} is over the limit of {limit / 1e6:g} MB. Is it the right file?"
        )
    return path.read_bytes()


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_TEXT_BYTES) -> str:
    """A file's text with \\n line ends. Unicode is recognised; other code pages need naming."""
    text, is_guessed = decode(path, read_bytes(path, limit), encoding)
    if is_guessed:
        log.warning("%s", guessed_code_page(str(path)))
    return text


def guessed_code_page(files: str) -> str:
    """The warning for text that `decode` had to guess at."""
    return (
        f"{files} is not Unicode and was read as Windows-1252. If its accents look wrong, save it "
        "as UTF-8."
    )


def decode(path: Path, raw: bytes, encoding: str | None) -> tuple[str, bool]:
    """As `read_text`, and whether the code page was a guess."""
    is_guessed, content = False, raw.rstrip(b"\0")
    if len(raw) - len(content) >= ZEROED_BYTES or (raw and not content):
        # Padding follows a whole line. A crash or a bad copy leaves zeros anywhere.
        if not content.endswith((b"\n", b"\r", b"\x1a")):
            raise CoughkitError(f"{path} is damaged: its end is only zero bytes. Copy it again.")
        log.warning("%s ends in zero bytes, as after a crash. Check that no line is lost.", path)
        raw = raw[: len(content) + (content[-2:-1] == b"\0" and len(content) % 2)]
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), encoding)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise CoughkitError(
                f"{path} is not {encoding} text ({error}). Save it as UTF-8."
            ) from None
        text, is_guessed = _western(path, raw), True
    if "\0" in text.rstrip("\0"):
        raise CoughkitError(f"{path} is not a text file. Save it as CSV or plain text, in UTF-8.")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\0\x1a"), is_guessed


def _western(path: Path, raw: bytes) -> str:
    """Windows-1252, unless the bytes look like another script."""
    foreign = re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw)
    if foreign:
        line = raw.count(b"\n", 0, foreign.start()) + 1
        raise CoughkitError(
            f"{path}, line {line}: the text is not Unicode, and its code page cannot be told. "
            "Save it as UTF-8 ('CSV UTF-8' in Excel), or name the code page "
            "(dataset.encoding=cp1251)."
        )
    return raw.decode("cp1252")


def tidy(text: str) -> str:
    """Without stray or invisible spaces at its ends, and with accents composed one way."""
    return unicodedata.normalize("NFC", text.replace("\u200b", "")).strip()


def key(name: str) -> str:
    """A name as it is compared: 'Patient ID', 'patient-id' and 'PATIENT_ID' are one."""
    return re.sub(r"[\W_]+", "_", tidy(name).casefold()).strip("_")


def is_missing(value: str) -> bool:
    """Whether a cell says nothing."""
    return tidy(value).casefold() in MISSING


def class_name(value: object) -> str | None:
    """A label in its one spelling: yes, 1 and Positive are `POSITIVE`. None if missing."""
    text = " ".join(tidy(str(value)).casefold().split())
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", text)
    if value is None or text in MISSING:
        return None
    return POSITIVE if text in YES else NEGATIVE if text in NO else text


def class_names(cells: Sequence[str]) -> list[str | None]:
    """The class for each cell of one column. 0 and 1 among grades, or f beside m, stay as typed."""
    names = {value: class_name(value) for value in set(cells)}
    if "+" in names:
        names |= {dash: NEGATIVE for dash in ("-", "–", "−") if dash in names}
    others = set(names.values()) - {POSITIVE, NEGATIVE, None}
    if any(name and (name.lstrip("-").isdigit() or len(name) == 1) for name in others):
        for value in names:
            short = re.sub(r"[.,]0+$", "", tidy(value).casefold())
            if len(short) == 1 and names[value] is not None:
                names[value] = short
    return [names[cell] for cell in cells]


def parse_number(text: str) -> float | None:
    """A finite number with a decimal point or comma, perhaps with grouped thousands; else None."""
    text = tidy(text).translate(PLAIN_FORMS)
    text = re.sub(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3})", "", text)
    if re.fullmatch(r"[+-]?\d{1,3}((,\d{3})+\.\d*|(,\d{3}){2,})", text):
        text = text.replace(",", "")
    elif re.fullmatch(r"[+-]?\d{1,3}((\.\d{3})+,\d*|(\.\d{3}){2,})", text):
        text = text.replace(".", "")
    try:
        number = float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def as_digit(label: str) -> str:
    """'1' or '0' for a label that was read as yes or no; any other as it is."""
    return {POSITIVE: "1", NEGATIVE: "0"}.get(label, label)


def parse_quantity(text: str) -> float | None:
    """A number, with or without a unit after it."""
    match = WITH_UNIT.fullmatch(tidy(text))
    number = parse_number(text)
    return parse_number(match[1]) if number is None and match else number


def parse_seconds(text: str) -> float | None:
    """Seconds from '12.5', '12,5 s', '0:12.5' or '1:02:03'; None for anything else."""
    *larger, last = re.sub(r"\s*(s|sec)$", "", tidy(text).lower()).split(":")
    seconds = parse_number(last)
    if seconds is None or len(larger) > 2 or not all(part.isdecimal() for part in larger):
        return None
    return seconds + sum(int(part) * 60**place for place, part in enumerate(reversed(larger), 1))


def is_date(value: object) -> bool:
    """Whether it is a date as attributes hold one: 2026-03-01."""
    return isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value) is not None
