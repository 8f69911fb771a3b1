"""The one grammar of a date with a time: in a file's name or header, in a table, or typed.

It accounts for all of its input. What stands beside a time and could move it (PM, Z, +0200, EST)
is understood or refused, and a date that could be read in several orders keeps them all.
"""

import contextlib
import re
import unicodedata
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from coughkit.errors import CoughkitError

ORDERS = {"ymd": (0, 1, 2), "dmy": (2, 1, 0), "mdy": (2, 0, 1)}
"""The places of the year, the month and the day."""
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
EARLIEST_YEAR, LATEST_YEARS_AHEAD = 2005, 1  # a clock that was never set says 1970, or 2000
SPREADSHEET_EPOCH = datetime(1899, 12, 30)
LONGEST_TEXT = 1000

_MONTH = (
    r"(?P<month>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>(?:19|20)\d\d)"
_DATES = (
    rf"{_YEAR}[-_./]?(?P<month>\d\d)[-_./]?(?P<day>\d\d)",
    rf"{_YEAR}[-_./ 年](?P<month>\d\d?)[-_./ 月](?P<day>\d\d?)日?(?!\d)",
    rf"{_DAY}[-_/ ]?{_MONTH}[a-z]*,?[-_/ ]?{_YEAR}(?!\d)",
    rf"(?<![a-z]){_MONTH}[-_ ]?{_DAY},?[-_ ]{_YEAR}(?!\d)",
    rf"{_YEAR}[-_/ ]?{_MONTH}[-_/ ]?{_DAY}(?!\d)",
    r"(?P<a>\d\d)[-_./]?(?P<b>\d\d)[-_./]?(?P<c>(?:19|20)\d\d)",
    r"(?P<a>\d\d?)[-_./](?P<b>\d\d?)[-_./](?P<c>(?:19|20)\d\d)(?!\d)",
)
_SHORT_YEAR_DATES = (  # without a time, these could as well be codes
    rf"{_DAY}(?P<gap>[-/]?){_MONTH}(?P=gap)(?P<year>\d\d)(?!\d)",
    r"(?P<a>\d\d?)(?P<gap>[-./])(?P<b>\d\d?)(?P=gap)(?P<c>\d\d)(?!\d)",
    r"(?P<a>\d\d)(?P<b>\d\d)(?P<c>\d\d)(?=[-_ t]\d)",
)
_JOINT = r"(?P<joint>[-_ .,t/$]{0,3}|,?[_ ](?:at|um|om|à|kl\.?|a las)[_ ])"
_HALF = r"[ap]\.?\s?m\.?(?![a-z\d])"
_TIME = rf"""(?x:
    (?:(?P<half>[ap]m)[_\ ]?)?
    (?!20\d\d-\d\d-\d\d)  # a second date
    (?P<hour>[01]\d|2[0-3]|\d(?=[.:h]\d\d|-\d\d-\d\d|(?:[-_]?\d\d){{0,2}}[-_\ ]?{_HALF}))
    (?:
        (?P<mark>[-_.:h\ ]?)(?P<minute>[0-5]\d)
        (?:(?:(?P=mark)|m)(?P<second>[0-5]\d)(?P<fraction>[.,]\d+|\d{{3}})?)?
        (?!\d|(?:[.,]\d+)?\ ?(?:k?hz|[km]bps|bits?)(?![a-z]))(?:[ms](?![a-z]))?
        |(?=\ ?{_HALF}|\Z)
    )
)"""
_MOMENTS = [rf"(?i)(?<!\d){form}{_JOINT}{_TIME}" for form in _DATES + _SHORT_YEAR_DATES]
_DAYS = [rf"(?i)(?<!\d){form}(?!\d)" for form in _DATES]
_HALF_WORDS = {
    "am": r"오전|上午|午前|\bvorm\b|\bπ\.?μ\b|\b\N{ARABIC LETTER SAD}\b",
    "pm": r"오후|下午|午後|\bnachm\b|\bμ\.?μ\b|\b\N{ARABIC LETTER MEEM}\b",
}
_OFFSET = r"[+-](?:0?\d|1[0-4])(?::[0-5]\d|[-_.]?(?:00|30|45))?(?![.,]?\d)"
_UTC = rf"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?{_OFFSET})?"
_ABBREVIATIONS = (
    "[ecmpa][sd]t|ak[sd]t|hst|n[sd]t|bst|ist|[ce]es?t|mes?z|msk|[jk]st|hkt|sgt|pkt|sast"
    "|a[ec][sd]t|awst|nz[sd]t"
)
_PLACE = "(?:africa|america|asia|australia|europe)[-_][a-z]+"  # a name cannot hold the slash
_ZONE = re.compile(
    rf"(?i)[-_ .(\[]*?(?P<zone>{_UTC}|z(?![a-z\d])|{_OFFSET}|(?:{_ABBREVIATIONS})(?![a-z])"
    r"|[a-z]+/[-+\w/]+)[)\]]?"
)


class WrittenTime(NamedTuple):
    """The date for each order in which it makes sense, and the `time`, good to `resolution_s`.

    `zone` is as written, or empty. In a name, `rest` is what surrounds all this, and `number` is
    the time's digits if nothing parts them, since they might then be a counter.
    """

    text: str
    days: dict[str, date]
    time: time
    resolution_s: float
    zone: str
    rest: tuple[str, str] = ("", "")
    number: int | None = None


def read_typed(text: str) -> WrittenTime | None:
    """None unless the whole text is a date with a time."""
    plain = _plain(text).strip()
    if re.fullmatch(r"\d{5}[.,]\d+", plain):
        plain = _from_spreadsheet(plain)
    plain = re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "", plain)
    plain = re.sub(rf"(?i)^(\d\d?:[\d:.]+(?: ?{_HALF})?),? (\d[-\d./]+)", r"\2 \1", plain)
    for form in _MOMENTS:
        if (match := re.match(form, plain)) and (days := _days(match)):
            written = _with_qualifiers(text, match, days)
            # 22.30 may be a decimal, and 22-15 an hour with an offset.
            has_half = bool(match["half"]) or bool(re.search(f"(?i){_HALF}", plain))
            is_loose = match["mark"] in (".", "-", "_", " ") and not (match["second"] or has_half)
            return None if is_loose or written.rest[1].strip() else written
    return None


def read_name(name: str) -> WrittenTime | None:
    """The time in a file's name, if any. Raises if the rest of the name could change it."""
    plain = _plain(name)
    match, days = _search(_MOMENTS, plain)
    if not match:
        return None
    written = _with_qualifiers(name, match, days)
    before, after = written.rest
    zone = written.zone
    if re.fullmatch(r"\+\d", zone):
        raise _unclear(name, zone, "an offset from UTC, or a number")
    if zone.startswith("-") and not _is_surely_offset(zone, match):
        minutes = "([-_.:]?[03]0)" + ("?" if match["joint"].lower() == "t" else "")
        if re.fullmatch(f"-(0[1-9]|1[0-2]){minutes}", zone):
            raise _unclear(name, zone, "an offset from UTC, an end or a counter")
        zone, after = "", zone + after
    if not zone and (elsewhere := re.search(f"(?i){_UTC}", f"{before} {after}")):
        zone = elsewhere[0]
    if not zone and re.search(r"(?:\b|_)PXL_$", before):  # a Pixel's camera names its files in UTC
        zone = "UTC"
    _check_the_rest(written, after, match)
    clock = written.time.replace(microsecond=0)
    return written._replace(time=clock, zone=zone, rest=(before, after))


def days_in_name(name: str) -> dict[str, date]:
    """The date in a name, with or without a time, for each order in which it makes sense."""
    plain = _plain(name)
    return _search(_MOMENTS, plain)[1] or _search(_DAYS, plain)[1]


def days_of(match: re.Match[str], latest_year: int) -> dict[str, date]:
    """The date for each order in which it makes sense. One that shows its order is the same in all.

    The groups are year, month and day, or else a, b and c. A year of two digits is in the hundred
    years up to `latest_year`.
    """
    days = {}
    for order, places in ORDERS.items():
        if "year" in match.re.groupindex:
            year, month, day = match.group("year", "month", "day")
        else:
            year, month, day = (match["abc"[place]] for place in places)
        if len(year) not in (2, 4):
            continue
        in_full = int(year) if len(year) == 4 else latest_year - (latest_year - int(year)) % 100
        number = int(month) if month.isdigit() else MONTHS.index(month[:3].lower()) + 1
        with contextlib.suppress(ValueError):
            days[order] = date(in_full, number, int(day))
    return days


def in_24_hours(hour: int, suffix: str | None) -> int:
    """An hour that may be followed by am or pm, in any spelling. Other suffixes change nothing."""
    return {"a": hour % 12, "p": hour % 12 + 12}.get((suffix or "")[:1].lower(), hour)


def is_plausible(day: date) -> bool:
    """Whether a recorder whose clock was set could have written it."""
    return EARLIEST_YEAR <= day.year <= date.today().year + LATEST_YEARS_AHEAD


def _plain(text: str) -> str:
    """With ordinary digits, signs and single spaces, and with am and pm for their like."""
    text = unicodedata.normalize("NFKC", text[:LONGEST_TEXT]).replace("\N{MINUS SIGN}", "-")
    for half, words in _HALF_WORDS.items():
        text = re.sub(words, half, text)
    return re.sub(r"\s+", " ", text)


def _from_spreadsheet(serial: str) -> str:
    """A date that lost its format, as 46095.97917. One rounded to a few decimals is left alone."""
    seconds = float(serial.replace(",", ".")) * 86400
    if len(serial) < len("46095.9792") and round(seconds) % 60:
        return serial
    moment = SPREADSHEET_EPOCH + timedelta(seconds=round(seconds))
    return moment.isoformat(timespec="seconds" if moment.second else "minutes")


def _search(forms: list[str], name: str) -> tuple[re.Match[str] | None, dict[str, date]]:
    """The first form that holds a real date, unless that is of a clock that was never set."""
    name += "\0"  # only a typed time may end at its hour
    for form in forms:
        readings = [(match, days) for match in re.finditer(form, name) if (days := _days(match))]
        for match, days in readings:
            if plausible := {order: day for order, day in days.items() if is_plausible(day)}:
                return match, plausible
        if readings:
            break
    return None, {}


def _days(match: re.Match[str]) -> dict[str, date]:
    """A year of two digits could as well be a day, so it has to be one of a recording."""
    days = days_of(match, date.today().year + LATEST_YEARS_AHEAD)
    is_in_full = len(match.groupdict().get("year") or match["c"]) == 4
    return {order: day for order, day in days.items() if is_in_full or is_plausible(day)}


def _with_qualifiers(text: str, match: re.Match[str], days: dict[str, date]) -> WrittenTime:
    """The matched time, with any am or pm and any zone that follow it."""
    hour, half, zone = int(match["hour"]), match["half"], ""
    after = match.string[match.end() :].rstrip("\0")
    if not half and (suffix := re.match(rf"(?i)[-_ .(]*({_HALF})\)?", after)):
        half, after = suffix[1], after[suffix.end() :]
    if hour > 12 and in_24_hours(hour, half) != hour:
        raise CoughkitError(f"'{text}' has the hour {hour} beside '{half}'. Correct one of them.")
    if suffix := _ZONE.match(after):
        zone, after = suffix["zone"], after[suffix.end() :]
    microsecond = int((match["fraction"] or "").lstrip(".,")[:6].ljust(6, "0"))
    minute, second = int(match["minute"] or 0), int(match["second"] or 0)
    clock = time(in_24_hours(hour, half), minute, second, microsecond)
    is_bare = match["mark"] == "" and not (half or match["fraction"])
    number = (
        int(match.string[match.start("hour") : match.end()].rstrip("msMS")) if is_bare else None
    )
    rest = match.string[: match.start()], after
    return WrittenTime(text, days, clock, 1 if match["second"] else 60, zone, rest, number)


def _check_the_rest(written: WrittenTime, after: str, match: re.Match[str]) -> None:
    """Raise if what comes `after` a name's time could move it."""
    name, days = written.text, written.days
    hour = written.time.hour
    for word in re.findall(r"(?i)(?<![a-z])[ap]m(?![a-z])|^[ap](?![a-z\d])", after):
        if 1 <= hour <= 12 and in_24_hours(hour, word) != hour:
            raise _unclear(name, word, "part of the time")
    doubtful = {
        "an offset from UTC": r"^[-_ ]*\+\d+|(?<!utc)(?<!gmt)\+\d\d[-_:]?\d\d",
        "its time zone": rf"(?<![a-z])(?:{_ABBREVIATIONS}|z$|{_PLACE})(?![a-z])",
    }
    if not (match["second"] or match["mark"]):
        doubtful["the time, after a counter"] = r"^[-_ ](?:[01]\d|2[0-3])[0-5]\d[0-5]\d(?!\d)"
    elif not match["second"] and match["mark"] in ("_", " "):  # as in 04_23-30
        doubtful["the end of the time, after a counter"] = r"^[-.:h][0-5]\d(?!\d)"
    for meaning, pattern in doubtful.items():
        if leftover := re.search(pattern, after, re.IGNORECASE):
            raise _unclear(name, leftover[0].strip("-_ "), meaning)
    second, other_days = _search(_MOMENTS, after)
    if second and not any(
        0 <= (b - a).days <= 1 for a in days.values() for b in other_days.values()
    ):
        raise _unclear(name, second[0], "when it began")  # else it is the end


def _is_surely_offset(zone: str, match: re.Match[str]) -> bool:
    """In a name, a dash more often parts two things than it is a minus sign."""
    is_set_apart = not match.string.startswith(zone, match.end())
    is_iso = match["joint"].lower() == "t" and match["second"]
    return len(zone) >= len("-0500") and bool(is_iso or is_set_apart)


def _unclear(name: str, leftover: str, meaning: str) -> CoughkitError:
    return CoughkitError(
        f"In the name '{name}', '{leftover}' could be {meaning}. Rename it as "
        "20260301_223000.wav, or give --starts a table with the columns file and start."
    )
