"""The legacy code page of a few words.

A data file has too little text for letter statistics alone, so a code page must first decode
the words to something that looks like its own script. charset-normalizer ranks those that do.
"""

import re

# The lead bytes of each double-byte code page's block of everyday characters.
_EVERYDAY = {
    "gbk": range(0xB0, 0xD8),
    "cp949": range(0xB0, 0xC9),
    "cp932": range(0x81, 0x99),
    "cp950": range(0xA4, 0xC7),
}
_WORDS = {
    "cp1251": re.compile(r"[А-ЯЁІЇЄ]?[а-яёіїє]+|[А-ЯЁІЇЄ]+"),
    "cp1253": re.compile(r"[Ά-Ω]?[α-ω]*[ά-ίό-ώ][α-ω]*"),  # a Greek word has one accent
}
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[\ufffdƒˆ‹›‚„†‡‰]|[³¹¿¾¼½£¥][a-z]")


def guess_code_page(text: bytes) -> str | None:
    """The code page of `text`, or None if several fit equally well, or none does."""
    fitting = [page for page in (*_EVERYDAY, *_WORDS) if _fits(text, page)]
    # Latin scripts have single accents among plain letters; the others have runs of high bytes.
    is_latin = not re.search(rb"(?<![A-Za-z])[\x80-\xff]{2}", text) or not fitting
    if is_latin and not _NOT_WESTERN.search(text.decode("cp1252", "replace")):
        return "cp1252"
    if len(fitting) == 1:
        return fitting[0]
    if _is_latin(text.decode("cp1250", "replace")):
        return "cp1250"
    if not fitting:
        return None

    from charset_normalizer import from_bytes

    ranked = list(from_bytes(text, cp_isolation=fitting))
    scores = [(match.chaos, match.coherence) for match in ranked]
    return ranked[0].encoding if ranked and scores[0] not in scores[1:] else None


def _fits(text: bytes, page: str) -> bool:
    try:
        decoded = text.decode(page)
    except UnicodeDecodeError:
        return False
    if page in _WORDS:
        words = [word for word in re.findall(r"[^\W\d_]+", decoded) if not word.isascii()]
        return bool(words) and all(_WORDS[page].fullmatch(word) for word in words)
    leads = [letter.encode(page, "replace")[0] for letter in decoded if not letter.isascii()]
    return sum(lead in _EVERYDAY[page] for lead in leads) > 0.9 * len(leads)


def _is_latin(text: str) -> bool:
    words = [word for word in text.split() if not word.isascii()]
    letters = all(letter.isalpha() for letter in text if not letter.isascii())
    return letters and all(re.search("[A-Za-z]", word) for word in words)
