"""What the columns of a table of labels are called, as `key` spells them."""

import re

FILE_COLUMNS = (
    *("file", "path", "filename", "file_name", "filepath", "file_path"),
    *("audio", "audio_file", "audio_path", "wav", "recording"),
)
SUBJECT_COLUMNS = tuple(
    word + ending
    for word in ("subject", "patient", "participant", "person", "speaker")
    for ending in ("_id", "id", "", "_no", "_nr", "_number", "_code")
)
START_NAMES = (
    *("start", "start_time", "starttime", "onset", "begin", "begin_time", "tmin", "xmin"),
    *("onset_time", "event_onset", "onsets"),
)
# These head other series of times as well, such as a detector's frames.
LOOSE_START_NAMES = ("from", "time", "times", "timestamp", "position", "in")
END_NAMES = (
    *("end", "end_time", "endtime", "offset", "stop", "stop_time", "tmax", "xmax"),
    *("offset_time", "event_offset", "to", "out"),
)
DURATION_NAMES = ("duration", "length", "delta_time")
ELAN_UNITS = {"_ss_msec": 1.0, "_hh_mm_ss_ms": 1.0, "_msec": 0.001}
UNITS = {"_s": 1.0, "": 1.0, "_sec": 1.0, "_secs": 1.0, "_seconds": 1.0, "_ms": 0.001} | ELAN_UNITS
LABEL_COLUMNS = (
    *("label", "labels", "event_label", "event_type", "sound", "annotation"),
    *("class", "category", "type", "event", "text", "is_cough", "cough"),
)
ANNOTATOR_COLUMNS = ("annotator", "annotator_id", "rater", "rater_id", "labeller", "labeler")
# Text, but never the name of a sound.
CONTEXT_COLUMNS = (
    *(*FILE_COLUMNS, *SUBJECT_COLUMNS, *ANNOTATOR_COLUMNS),
    *("tier", "view", "channel", "begin_file", "end_file", "begin_path", "end_path"),
    *("time_format", "color", "colour", "id", "uuid", "date", "site", "device", "ward", "room"),
    *("sex", "gender", "split", "model", "scene_label", "source_label", "identifier"),
)
TOTALS = ("total", "totals", "sum")  # in a column of files, these begin a row that is of none
# Numbers under these stand for kinds of sound.
CLASS_CODES = re.compile(r"species(_id|_code)?|(class|label|sound|category|type)_(id|code|index)")
REMARKS = re.compile(r"(notes?|comments?|remarks?)(_\d+)?")


def with_units(*names: str) -> dict[str, float]:
    """Every heading that these times may have, with the seconds in its unit."""
    return {name + unit: factor for name in names for unit, factor in UNITS.items()}


def subject_key(written: str) -> str:
    """A person's id as it is compared: 'P01' and 'p1' are one, and so are '007' and '7.0'."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", written.casefold().removesuffix(".0"))
