"""What a label means: a cough, a doubt, or another sound."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from coughkit.contracts import COUGH, NEGATIVE, POSITIVE, UNSURE
from coughkit.data.text import class_name, tidy

NO_COUGH = "no cough"
UNLABELLED, NUMBERED = "(no label)", "(a number)"
NUMBER = re.compile(r"#?[\d\s.,]*\d[\s.,]*")
# What an editor calls a marker that nobody renamed.
PLACEHOLDER = re.compile(r"(new )?(marker|mark|region|range|cue|point|label|box)[ #]*\d*")
COUGH_WORD = re.compile(r"\bcough(s|ing|ed)?\d*\b")
DOUBT = re.compile(
    r"\?|\b(unsure|uncertain|unclear|maybe|perhaps|not sure|possible|possibly|doubtful)\b"
)
QUALITY = (
    r"wet|dry|(non|un|not)?[ -]?productive|chesty|barking|barky|wheezy|hacking|whooping|loud|soft"
    r"|quiet|faint|weak|strong|mild|moderate|severe|short|long|single|voluntary|involuntary|reflex"
    r"|spontaneous|forced"
)
HARMLESS = re.compile(
    rf"\b({QUALITY}|an?|the|very|patient'?s?|subject'?s?|sounds?|events?|onset|start|[a-z]?\d+)\b"
)
TICK = re.compile(rf"x|[+*✓✔]|({QUALITY})(\W+({QUALITY}))*")
# After 'post' or 'after', these show that what comes next is the cough: 'after the second cough'.
OF_THE_COUGH = (
    rf"({QUALITY}|cough\w*|an?|the|this|that|his|her|each|every|some|two|three|\d\w*|first|second"
    r"|third|last|next|previous|big|small|very)\b"
)
# Compounds that describe a cough, though a word in them could deny one: 'non-stop', 'post-op'.
DESCRIPTION = re.compile(
    r"\bnon[ -]+(?!cough|(an?|real|true|genuine|human)\b)\w+"
    rf"|(\b(pre|post)[ -]+|\b(before|after|between)-|^(before|after|between) )(?!{OF_THE_COUGH})\w+"
    r"|\b(?!cough|sound|seem|look)\w+-like\b|\blike an? (?!cough)\w+$"
    rf"|\bnot[ -]((very|so|too)[ -]({QUALITY})|productive)\b|\bnever[ -]ending\b"
    r"|\b(no|without)[ -](sputum|phlegm|mucus|wheeze)\b|\bno\. ?\d+"
)
DENIAL = re.compile(
    r"(\b(no|non|not|never|without|like|resembl\w+|similar to|mistaken for|pseudo|fake|false|pre"
    r"|post|before|after|between)|n['’]t)\b[^,;(]*\bcough"
    r"|cough\w*[ -]+(like|ish|free|end|offset|stop|total|count|syrup|drops?)\b"
    r"|cough\w*\W+(no|none|false|fake|not (real|really|one))\W*$"
)
SOMEONE_ELSE = re.compile(
    r"\b(others?|another|someone|somebody|background|tv|television|radio|visitor|nurse|doctor|staff"
    r"|partner|spouse|wife|husband|neighbou?r|room ?mate|bystander|dog"
    r"|(not|non)[ -](the |from |by )*(patient|subject|participant|target))\b"
    r"(?! (noise|speech|music|sounds?))"
)
OTHER_SOUND = re.compile(
    r"\b(sneez|throat|clearing|speech|speak|talk|laugh|snor|snif|breath|hiccup|gasp"
    r"|cry|sigh|grunt|door|noise)"
)
FILLER = re.compile(r"sil(ence|ent)?|etc|others?|music|background|\(no label\)")
SEVERAL = re.compile(r"^(\d+ ?[x×]? coughs|\d+ ?[x×] ?cough|coughs? ?\(?[x×*] ?\d+\)?)$")
ALONGSIDE = re.compile(r"\s*(?:[+&]|\b(?:and|with|over|during|while)\b)\s*")


class Meaning(NamedTuple):
    """`kind` is `COUGH`, `UNSURE` or the other sound's name, and `shown` how it is summed up.

    `is_said`: the label itself says cough. `is_judged`: it says more, so this could be wrong.
    """

    kind: str
    shown: str
    is_said: bool = False
    is_judged: bool = False


@dataclass(frozen=True)
class Vocabulary:
    """The labels, made `plain`, that the user says are coughs, and those that are not."""

    coughs: frozenset[str] = frozenset()
    others: frozenset[str] = frozenset()

    def meanings(self, labels: Collection[str], is_cough_layer: bool = False) -> dict[str, Meaning]:
        """Of one column's or tier's labels. Nothing but 0 and 1 is no and yes, not a numbering.

        In a column or tier that is named for coughs, 'x' or 'wet' is one too.
        """
        answers = {label: class_name(label) for label in labels}
        is_yes_no = set(answers.values()) <= {NEGATIVE, POSITIVE, None}
        meanings = {}
        for label in labels:
            text = plain(label)
            # Single letters such as t and y could as well be codes for other sounds.
            is_code = len(text) == 1 and text.isalpha() and not is_cough_layer
            if given := self._users(text):
                meanings[label] = given
            elif is_yes_no and answers[label] and not is_code:
                meanings[label] = Meaning(COUGH if answers[label] == POSITIVE else NO_COUGH, text)
            elif is_cough_layer and TICK.fullmatch(text):
                meanings[label] = Meaning(COUGH, text)
            elif NUMBER.fullmatch(text) and any(map(NUMBER.fullmatch, self.coughs)):
                meanings[label] = Meaning(text, text)  # a number was named, so numbers are classes
            else:
                meanings[label] = _meaning(text)
        return meanings

    def names_coughs(self, name: str) -> bool:
        """Whether a column or tier is named for coughs."""
        meaning = self._users(plain(name)) or _meaning(plain(name))
        return meaning.kind == COUGH and meaning.is_said and len(name) > 2

    def could_mean_cough(self, other: str) -> bool:
        """Whether a label that was not counted might be the user's own word for a cough."""
        is_known = OTHER_SOUND.search(other) or COUGH_WORD.search(other) or FILLER.fullmatch(other)
        return not (is_known or self._users(other) or class_name(other) == NEGATIVE)

    def _users(self, text: str) -> Meaning | None:
        shown = _meaning(text).shown
        for name in (text, shown, _unnumbered(text)):
            as_given = name or UNLABELLED
            if name in self.others:
                return Meaning(NO_COUGH if text in ("", COUGH, UNSURE) else text, as_given)
            if name in self.coughs:
                return Meaning(COUGH, as_given, is_said=bool(name))
        return None


def plain(label: str) -> str:
    """A label as it is compared."""
    return " ".join(unicodedata.normalize("NFKC", tidy(label)).casefold().replace("_", " ").split())


def is_unnamed(label: str) -> bool:
    """Whether it is empty, or as the editor named it."""
    return not label or PLACEHOLDER.fullmatch(plain(label)) is not None


def _unnumbered(text: str) -> str:
    """'cough 12' is summed up with 'cough 13'."""
    return re.sub(r"(?<=[^\W\d])[ #-]*\d+$", "", text)


@lru_cache(maxsize=4096)
def _meaning(text: str) -> Meaning:
    if is_unnamed(text):
        return Meaning(COUGH, UNLABELLED)
    if NUMBER.fullmatch(text):
        return Meaning(COUGH, NUMBERED)
    shown, words = _unnumbered(text), text[:300]
    if DOUBT.search(words):
        return Meaning(UNSURE, shown, is_said=bool(COUGH_WORD.search(words)))
    if shown == "c":
        return Meaning(COUGH, shown, is_said=True)
    if not COUGH_WORD.search(words):
        return Meaning(text, text)
    if SEVERAL.search(words):
        return Meaning(COUGH, text, is_said=True, is_judged=True)
    if re.search(r"cough\w*\s*[=:]\s*0$", words):
        return Meaning(text, text)
    rest = HARMLESS.sub("", words)
    if not re.search(r"\w", COUGH_WORD.sub("", rest)):
        return Meaning(COUGH, shown, is_said=True)
    if re.fullmatch(r"\W*(no|non|not)\W+cough\w*\W*", rest) and not DESCRIPTION.search(words):
        return Meaning(text, text)
    kind = _judged(words) or text
    return Meaning(kind, shown, is_said=kind in (COUGH, UNSURE), is_judged=True)


def _judged(text: str) -> str | None:
    """For a label that mentions a cough among other words; None if it is no cough to count."""
    mention = next(part for part in ALONGSIDE.split(text) if COUGH_WORD.search(part))
    part = DESCRIPTION.sub("", mention)
    if DENIAL.search(part) or SOMEONE_ELSE.search(mention) or not COUGH_WORD.search(part):
        return None
    if "+" in text and SOMEONE_ELSE.search(text):  # a second label on the same span
        return None
    if OTHER_SOUND.search(part) and re.search(r"\bor\b|/", part):
        return UNSURE
    # The sound that is named first is the one marked: 'sneeze, then cough'.
    before = COUGH_WORD.split(part)[0]
    aside = re.fullmatch(r"(.*)[,;(].*", before)
    has_other_head = aside and re.search(r"\w", HARMLESS.sub("", aside[1]))
    return None if OTHER_SOUND.search(before) or has_other_head else COUGH
