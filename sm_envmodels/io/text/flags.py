"""What a flag beside a value means: one table for every format.

The codes follow the WQX lists of result qualifiers and detection conditions, and the USGS lists of
remarks and of qualifiers for daily values. A code that agencies use in opposite senses, such as L,
is left unknown, or is known only in its agency's own files.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted
from sm_envmodels.base.numbers import BLANK_CELLS
from sm_envmodels.io.options import Reading, quoted

_LIMIT = r"(?:detect\w*|report\w*|quant\w*|dt|ql|rl|m?dl|lo[dqr]|nachweis\w*|bestimmung\w*)"
#: What a sample that is not river water is called, and the words that go with that.
_CONTROL = (
    r"(?:(?:veld)?blan[kc][os]?|[eflmt]?blk|branco|bianco|blind(?:pr[oø][bv]e|wert)|spiked?"
    r"|leer(?:probe|wert)|noll(?:prov|anäyte)|témoin|ślepa próba|próba ślepa|slepý vzorek"
    r"|(?:negative|positive|neg|pos)[ _.]?control|control (?:standard|negativ[eo]|positiv[eo])"
    r"|(?:reference|check|calibration) (?:material|standard|check)|rinsate|crm|srm|milli.?q"
    r"|(?:di|deioni[sz]ed|distilled) water)"
)
_OF_A_CONTROL = (
    r"(?:quality control|qa|qc|field|trip|travel|transport|equip(?:ment)?|lab(?:oratory)?|method"
    r"|filter|filtration|reagent|bottle|matrix|sampler?|ambient|container|preservative|instrument"
    r"|source|solution|surrogate|certified|standard|dup(?:licate)?|rep(?:licate)?|water|process"
    r"|de|di|terrain|campo|feld|falt|prov|control|probe|\d(?:\d{0,7}+))"
)
_PHRASES = {
    "below": r"[<≤]=? ?[a-z. ]{0,20}|\*?(?:n\.?/?[dn]\.?|b\.?d\.?l\.?|less ?than|(?:left.)?censored"
    r"|below|traces?|no[nt].?detect\w*(?: at \w+ limit)?|undetected|not present"
    r"|detected,? not quantified|between inst det.*|kleiner(?: als)?|nicht nachweisbar"
    rf"|(?:present |value |result )?(?:below|less than|under|unter|<).*{_LIMIT}(?: l\w+)?)"
    r"|(?:résultat |traces \()?< (?:au )?seuil de (?:quantification|détection).*",
    "above": r"[>≥]=? ?[a-z. ]*|greater ?than.*|\*?present (?:above|>).*|over.?range|right.censored"
    r"|above(?: .*(?:range|upper .*))?|too numerous.*|größer(?: als)?"
    r"|(?:résultat )?> (?:au )?seuil de saturation",
    "rejected": r"reject\w*(?: .*)?|invalid\w*|unusable|do not use|not valid|bad|void|erroneous"
    r"|incorrecte?|ungültig|verworfen|rejeté|discard\w*|deleted|excluded?|missing",
    "control": rf"(?:{_OF_A_CONTROL}[\W_]*)*{_CONTROL}(?:[\W_]*(?:{_OF_A_CONTROL}|{_CONTROL}))*",
    "suspect": r"suspect\w*|questionable|doubtful|dubious|unreliable|poor|contaminat\w+|outlier"
    r"|incertaine|douteu\w+",
    "dry": r"dry|zero ?flow|no flow",
    "used": r"=|\*+|ok|good|fair|excellent|valid\w*|accept\w*|approved|final|actual|real|normal"
    r"|provisional|preliminary|historical|(?:un)?(?:checked|verified|reviewed|validated)|raw|pass\w*"
    r"|estimated?|calculated|measured|detect(?:ed)?|quantified|revised|(?:in)?complete|unknown"
    r"|pending review|not reported|value decensored|value verified.*|see .*comment.*|hf\.\w+"
    r"|ice(?: affected)?|backwater|equip|correcte|bonne|geprüft|résultat > seuil de quantif.*",
}
_CODES = {
    "below": "u uj nd lt k dl idl bql brl bdl bmdl blq bld blod bloq lod loq "
    "<2b 2-5b d>t ltgte rnon",
    "above": "gt ee tntc",
    "rejected": "r rej nlbl nlro eer",
    "control": "fb tb eb",
    "suspect": "sus",
    "dry": "zfl",
    "used": "a b c d e h j j+ j- p s v est dnq nc",
    # Present but not quantified, which matters only where there is no number.
    "unquantified": "m n",
}
#: Qualifiers of WQX that describe a result and leave its number as it is.
_WQX_USED = """$ & ( ) + ^ ac al alk alt ap ar bac bs bsr bt bver c c25 caj can cbc cbg cbl cc cdi
cg ckb ckbj ckg ckj clc cnt con csr de dec di dom dt eci efai empc esd eva evad evid f fdb fdc fdl
feq ffb ffd ffs fft fh fis fl fla flc fld fls fmd fms fpc fpp fpr fqc frs fsd fsl fsp fub g gr4 gxb
h2 h3 he hh hib hicc him hlbl hmsd hmsr hnro hq hth hver i ica int iqcol is isac isp itna itnm j-1
j-r jcn jcw l lac lbf lcs lf licc lis llbl lls lmsd lmsr lnro lo lob lopr lq lr lssr lver m6f mdl mi
msd msr nai nfns nhs nn npnf nrb nro nrp nrr nsq nw o oa3 os3 other pb pk pnq pp ppd pql pre q qc
qci ra rc rex rin rlrs rmax rnaf rp rpdx rpo rr rv rvb s2 sbb sd%el sdrol slb sm ss ssr ssrv t tmlf
toc tt udl udq unc vs vvrr vvrr2 zz"""
_USGS_SERIES = "r ~ eqp ssn bkw dis rat mnt fld pr tst"
_DIALECTS = {
    "": {},
    "wqx": {
        "used": _WQX_USED,
        "below": "kk cug",
        "above": "e ll",
        "suspect": "kcf kcx sca scf scp scx nrs out",
    },
    "usgs": {"below": "r", "used": "k"},  # A radiochemical non-detect; a non-ideal colony count.
    "usgs series": {"used": f"{_USGS_SERIES} 1 2 4 90 91 92 93"},  # R is "revised".
    # Hydstra and WISKI write 255 for a missing reading, and Hydstra puts a zero beside it.
    "flow": {"used": f"{_USGS_SERIES} c g u k nd", "rejected": "255"},
}
_PATTERNS = {meaning: re.compile(pattern) for meaning, pattern in _PHRASES.items()}
_TABLES = {
    dialect: {
        code: meaning
        for table in (_CODES, own)
        for meaning, codes in table.items()
        for code in codes.split()
    }
    for dialect, own in _DIALECTS.items()
}
#: Words in a comment that may bear on the number beside it.
_TELLING = re.compile(
    rf"reject|invalid|unusable|do not use|contaminat|(?:below|under|less than|<) ?(?:the )?{_LIMIT}"
    r"|no[nt].?detect(?!.*blank)"
)


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).lower().split()).strip("'\" ")


def _single(text: str, dialect: str) -> str | None:
    phrases = (meaning for meaning, pattern in _PATTERNS.items() if pattern.fullmatch(text))
    return _TABLES[dialect].get(text) or next(phrases, None)


@lru_cache(maxsize=4096)
def split(flag: str, dialect: str = "", own: tuple[tuple[str, str], ...] = ()) -> dict[str, str]:
    """The parts of a flag such as ``A:<`` or ``J;U``, each with its meaning or "unknown"."""
    text, given = _plain(flag[:300]), {_plain(code): meaning for code, meaning in own}
    if text in BLANK_CELLS and text not in given:
        return {}
    if meaning := given.get(text) or _single(text, dialect):
        return {flag.strip(): meaning}
    parts = re.split(r"[;,:|\[\]()]| - |(?<=\w)\*$", flag[:300])
    if len(parts) == 1 and all(len(word) <= 4 for word in re.split("[ /]", text)):
        parts = re.split(r"[ /]", flag)
    if len(parts) == 1 and re.fullmatch("[ujbdh*]{2,3}", text):
        parts = list(flag.strip())  # Laboratories run these letters together.
    if len(parts) > 1:
        return {k: v for part in parts for k, v in split(part, dialect, own).items()}
    # The USGS spells its qualifiers out in sentences.
    is_prose = dialect == "wqx" and text.count(" ") >= 2 and not _TELLING.search(text)
    return {flag.strip(): "used" if is_prose else "unknown"}


def censoring(flag: str) -> int:
    """-1 for a flag that means "less than", 1 for "greater than", and otherwise 0."""
    return {"below": -1, "above": 1}.get(_single(_plain(flag[:300]), "") or "", 0)


def changes_value(flag: str, own: tuple[tuple[str, str], ...] = ()) -> bool:
    """Whether a flag keeps a value from being used as it stands."""
    return bool({"below", "above", "rejected", "control"} & set(split(flag, "", own).values()))


def is_telling(comment: str) -> bool:
    """Whether free text is a flag in words, or hints at one."""
    text = _plain(comment[:300])
    return _single(text, "") in ("below", "above", "rejected") or bool(_TELLING.search(text))


def is_control(label: str) -> bool:
    """Whether a label says no more than that a sample is a blank, a spike or a standard."""
    return bool(_PATTERNS["control"].fullmatch(_plain(label[:300]).strip("()[]")))


def mentions_control(label: str) -> bool:
    return bool(re.search(rf"(?<![a-z]){_CONTROL}(?![a-z])", _plain(label[:300])))


@dataclass
class Flags:
    """The flags of a column's rows."""

    which: Array
    parts: list[dict[str, str]]

    @classmethod
    def of(cls, flags: Array, dialect: str, reading: Reading) -> "Flags":
        which, distinct = pd.factorize(flags)
        own = tuple(reading.flags.items())
        return cls(which, [split(flag, dialect, own) for flag in distinct])

    def meaning(self, *meanings: str) -> Array:
        found = [not set(meanings).isdisjoint(parts.values()) for parts in self.parts]
        return np.array(found, bool)[self.which]

    def rows_of(self, meaning: str) -> dict[str, Array]:
        """The rows that carry each flag of a meaning."""
        codes = {code: None for parts in self.parts for code in parts if parts[code] == meaning}
        return {
            code: np.array([code in parts for parts in self.parts], bool)[self.which]
            for code in list(codes)[:100]
        }

    def record(self, source: str, reading: Reading) -> None:
        """Keep the flags for a layout. One that is not known must be in the layout that is used."""
        found = {code: meaning for parts in self.parts for code, meaning in parts.items()}
        unknown = [code for code, meaning in found.items() if meaning == "unknown"]
        if unknown and reading.is_fixed:
            raise reading.differs(
                f"the flag {quoted(unknown)} in {source} is not known. Add its meaning under "
                f"[{reading.kind}.flags]: below, above, rejected or used."
            )
        reading.found.flags |= found

    def signs(self) -> Array:
        return np.where(self.meaning("below"), -1, self.meaning("above").astype(int))


def at_a_limit(flagged: Array, others: Array) -> Array:
    """Which flagged values look like limits: the lowest of all, or a value that piles up."""
    if not len(others):
        return np.zeros(len(flagged), bool)
    distinct, which, counts = np.unique(flagged, return_inverse=True, return_counts=True)
    ordered = np.sort(others)
    elsewhere = np.searchsorted(ordered, distinct, "right") - np.searchsorted(ordered, distinct)
    shares = counts / len(flagged)
    piled = (counts >= 3) & (shares >= 0.2) & (shares >= 5 * elsewhere / len(others))
    is_lowest = (flagged <= ordered[0]) & (len(distinct) <= max(2, len(flagged) // 2))
    return is_lowest | (piled[which] & (len(others) >= 8))


def remedy(codes: list[str], reading: Reading) -> str:
    example = "below" if reading.kind == "samples" else "rejected"
    return (
        f"Say what each means with {reading.option('flags')}, as in '{codes[0]}={example}'; the "
        "meanings are below, above, rejected and used"
    )


def warn_of_unknown(codes: list[str], source: str, count: int, reading: Reading) -> None:
    reading.warn(
        f"Flags in {source} are not known ({quoted(codes)}), and the numbers beside them are used "
        f"as they stand: {counted(count, 'value')}. {remedy(codes, reading)}.",
        "unknown_flags",
    )
