"""Units as people spell them, in a column's name or in a cell."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache

from sm_envmodels.base.arrays import Array


@dataclass(frozen=True)
class Unit:
    """A unit, with its size in mg/L, in m³/s, or in its ``amount`` per litre.

    ``kind`` is "samples" for a mass per volume, "flow", "count" or "other".
    """

    label: str
    kind: str = "other"
    size: Fraction = Fraction(1)
    #: What the mass counts, as in "mg/L as N".
    basis: str = ""
    #: What a load is counted in, where that is not a mass: "CFU" or "mol".
    amount: str = ""
    #: False for what only looks like a unit.
    is_known: bool = True
    #: Where the unit was found, for the notes.
    source: str = field(default="", compare=False)

    def __str__(self) -> str:
        return f"{self.label} as {self.basis}" if self.basis else self.label

    def found(self, source: str) -> "Unit":
        return replace(self, source=source)

    def convert(self, values: Array) -> Array:
        return values * float(self.size.numerator) / float(self.size.denominator)


_N, _P, _O, _H = 14.007, 30.974, 15.999, 1.008

#: For each ion, its element and that element's share of the mass.
IONS = {
    "NO3": ("N", _N / (_N + 3 * _O)),
    "NO2": ("N", _N / (_N + 2 * _O)),
    "NH4": ("N", _N / (_N + 4 * _H)),
    "NH3": ("N", _N / (_N + 3 * _H)),
    "PO4": ("P", _P / (_P + 4 * _O)),
}
ELEMENTS = {"N": "nitrogen", "P": "phosphorus"}

_BASES = {
    **{name.lower(): name for name in (*IONS, "CaCO3", "SiO2", "SO4", "Si", "O2", *"NPCS")},
    **{word: symbol for symbol, word in ELEMENTS.items()},
    **{"nitrate": "NO3", "nitrite": "NO2", "ammonium": "NH4", "phosphate": "PO4"},
    "calcium carbonate": "CaCO3",
}
_BASIS = "|".join(sorted(_BASES, key=len, reverse=True))

# A µ or a ³ that went through the wrong code page is some other sign.
_LOST = r"(?:[^\x00-\x7f]|\?)"
_CUBED = rf"(?:(?:\^|\*\*)?-?3|{_LOST})"
_LITRE = r"lit(?:er|re)s?|l|dm\^?-?3"
_CUBIC_METRE = rf"m{_CUBED}|cubic[ _-]?met(?:er|re)s?|cu\.? ?m"
_FOOT = Fraction("0.3048")

_MASSES = {
    "mg": (r"millig(?:ram(?:me)?s?)?|mg", Fraction(1)),
    "µg": (rf"mi[ck]rog(?:ram(?:me)?s?)?|mcg|ug|{_LOST}g", Fraction(1, 1000)),
    "ng": (r"nanograms?|ng", Fraction(1, 10**6)),
    "pg": (r"picograms?|pg", Fraction(1, 10**9)),
    "kg": (r"kilograms?|kg", Fraction(10**6)),
    "g": (r"grams?|g(?!l)|(?-i:g(?=L))", Fraction(1000)),
}
_SAMPLE_VOLUMES = {
    "L": (_LITRE, Fraction(1)),
    "dL": (r"dl|100 ?ml", Fraction(1, 10)),
    "mL": (r"millilit(?:er|re)s?|ml", Fraction(1, 1000)),
    "m³": (_CUBIC_METRE, Fraction(1000)),
}
_FLOW_VOLUMES = {
    "m³": (_CUBIC_METRE, Fraction(1)),
    "ft³": (rf"ft{_CUBED}|cubic[ _-]?f(?:ee|oo)t|cu\.? ?ft\.?", _FOOT**3),
    "ML": (r"megalit(?:er|re)s?|ml(?![ _/]?s)", Fraction(1000)),
    "L": (rf"(?:{_LITRE})(?![dh])", Fraction(1, 1000)),
    "acre-ft": (r"ac(?:re)?[ _-]?f(?:ee|oo)?t", 43560 * _FOOT**3),
}
_TIMES = {
    "s": (r"seconds?|se[ck]|s", Fraction(1)),
    "min": (r"minutes?|min", Fraction(60)),
    "h": (r"hours?|hr|h", Fraction(3600)),
    "d": (r"days?|d", Fraction(86400)),
}
_NAMED = {
    "ppm": Unit("mg/L", "samples"),
    "ppb": Unit("µg/L", "samples", Fraction(1, 1000)),
    **dict.fromkeys(["cfs", "cusec", "cusecs"], Unit("ft³/s", "flow", _FOOT**3)),
    **dict.fromkeys(["cms", "cumec", "cumecs", "m3ps"], Unit("m³/s", "flow")),
    "lps": Unit("L/s", "flow", Fraction(1, 1000)),
    "kcfs": Unit("1000 ft³/s", "flow", 1000 * _FOOT**3),
    "gpm": Unit("US gal/min", "flow", Fraction("0.003785411784") / 60),
    "mgd": Unit("million US gal/d", "flow", Fraction("3785.411784") / 86400),
}
_MULTIPLES = {
    10**3: r"1,?000(?:'?s)?|10\^?3|1e3|thousands?",
    10**6: r"1,?000,?000|10\^?6|1e6|millions?",
}
_Spellings = dict[str, tuple[str, Fraction]]


def _any_of(group: str, spellings: _Spellings) -> str:
    return f"(?P<{group}>{'|'.join(pattern for pattern, _ in spellings.values())})"


_PER = r"(?: ?/ ?|[ _.]?per[ _.-]?|[_. ·*]?)"
UNIT = re.compile(
    rf"(?:(?<![a-wyz\d])[x×]? ?(?P<multiple>{'|'.join(_MULTIPLES.values())})(?: of)?[ _]?)?"
    r"(?:(?<![a-z])|(?=[muμ]g/l))(?:"
    rf"{_any_of('mass', _MASSES)}(?:[ _.-]?(?P<inner>{_BASIS})"
    r"(?:-(?P<atom>[np])|-(?:no[23]|nh[34]|po4|so4|sio2))?"
    r"| ?[({ ](?P<species>(?-i:[A-Z][A-Za-z]?\d?){1,3})[)}]?(?=/))?"
    rf"{_PER}(?!(?<!/)dl){_any_of('sample', _SAMPLE_VOLUMES)}"
    rf"|{_any_of('volume', _FLOW_VOLUMES)}{_PER}{_any_of('time', _TIMES)}"
    rf"|(?P<named>{'|'.join(_NAMED)})"
    r")(?:\^?[-_.]?1)?(?![a-z0-9/]|\^?-\d|[ _.]?(?:km|ha\b|per\b))"
    rf"(?:[ _,-]*(?:as[ _]?(?P<stated>[a-z][a-z0-9 ]*)|(?:{_BASIS})-(?P<part>[np])\b"
    rf"|(?P<after>{_BASIS})(?![a-z0-9])))?",
    re.IGNORECASE,
)
_DEPTHS = {
    "mm": (r"millimet(?:er|re)s?|mm", Fraction(1, 1000)),
    "cm": (r"cm", Fraction(1, 100)),
    "in": (r"inch(?:es)?|in", _FOOT / 12),
}
_DEPTH_RATE = re.compile(
    rf"{_any_of('depth', _DEPTHS)}{_PER}{_any_of('time', _TIMES)}(?:\^?[-_.]?1)?", re.IGNORECASE
)
_PER_KM2 = re.compile(r"(?i)(.+?)(?: ?/ ?| per |[ _.·])km\^?-?2")
_PREFIXES = {"": 1, "m": 10**3, "µ": 10**6, "n": 10**9}
_MOLAR = re.compile(
    r"(?<![a-z])(?!(?:mol|eq)\w*\W*$)(?:(?P<prefix>[muμn]|micro|milli|nano|)(?P<amount>mol|eq)(?:es?|ar)?"
    rf"(?:[ _-]?(?:{_BASIS}))?(?:{_PER}(?:{_LITRE})(?:\^?[-_.]?1)?)?"
    r"|(?-i:(?P<short>[muμn])M))(?![a-z0-9/]|[ _.]?(?:kg|m\^?-?[23]|per\b))",
    re.IGNORECASE,
)
_COUNT = re.compile(
    r"(?<![a-z])(?:(?P<amount>cfu|mpn|pfu|ufc|nmp|npp|kbe|kve|pmy|cells|copies)(?: col)?"
    r"|counts?|col(?:onies|ony.forming units)?|org(?:anism)?s?|(?:most probable )?number|kpl|#"
    r"|n[obr]?\.?(?=[ /_]*1)|(?<![^ (\[_])(?=(?:/|per)[ _]?100))"
    rf"{_PER}(?P<many>10{{0,3}})?[ _.]?(?P<volume>millilit\w+|ml|dl|lit\w+|l)(?![a-z0-9/])",
    re.IGNORECASE,
)
_CONDUCTANCE = r"[uμm]?(?:s|mhos?)[/_. ]?c?m(?:-1)?(?: ?(?:@|at) ?2[05].*)?"
_TEMPERATURE = r".{0,2}[°º] ?[a-z]{0,2}|deg(?:rees)?[ _]?[cf]\w*"
#: Units that are plainly not those of a concentration or a flow, wherever they stand.
PLAIN_OTHER = re.compile(
    rf"{_TEMPERATURE}|%.*|percent|[nfj]tu|fnu|ntru|psu|std units|(?=.{{4}}){_CONDUCTANCE}",
    re.IGNORECASE,
)
_OTHER = re.compile(
    rf"{PLAIN_OTHER.pattern}|ppth?|su|ph units?|mv|rfu|pcu|hazen|mm ?hg|[hk]pa|mbar|(?:m?bq|pci)/l"
    r"|(?:[cmkuμ]?m|ft|feet|met(?:er|re)s?|in|inch(?:es)?)(?:[/_ ]?(?:s|sec|h|d|day|yr))?"
    r"|(?:kg|t|tons?|tonnes?|lbs?)(?:[/_ ]?(?:s|d|day|yr|ha))?|[muμn]?(?:g|mol|eq)/(?:k?g|c?m2).*"
    r"|[mg]l|(?:[hm]|da)?m3|ft3|ac(?:re)?-?f(?:ee)?t|t?af|cfsm",
    re.IGNORECASE,
)
#: Anything per volume, mass, time or area.
RATIO = re.compile(
    rf".{{1,20}}(?: ?/ ?| per )(?:{_LITRE}|[mdc]l|{_CUBIC_METRE}|gal\w*|k?g|s|sec\w*|min\w*|h|hr"
    r"|hour|d|day|week|month|y|yr|year|ha|km2)\b.{0,20}",
    re.IGNORECASE,
)
_UNIT_LIKE = re.compile(
    rf"(?!(?:{_BASIS}|nox|[dmy]+d|dd|mm/[dy]{{2}})\b)[^\s/]{{1,4}}(?: \w{{1,3}})? ?/.+"
    r"|(?:[a-zμ]{1,4}[ .·]){1,2}[a-z]{1,3}\^?-\d.*|[uμnp]g|mg ?%|pp[a-z]{1,2}|parts per .*|/.{1,6}"
    rf"|{RATIO.pattern}",
    re.IGNORECASE,
)
# Where a unit begins that is written straight on to a name, as in TPugL and QCFS.
_GLUED = re.compile(
    r"(?<=[^\W_])(?=(?:[uμmn]g[._]?[np]?[._]?(?:per)?(?:l|m3)|pp[bm]|[uμm](?:mol|eq)[._]?l?"
    r"|k?cfs|cms|cumecs?|(?:m|ft)3[._/]?p?(?:s|sec|d|day|h)|mgd|gpm|lps|ml[._/]?d(?:ay)?"
    r"|ntu|[uμ]s[._/]?cm|kg[._/]?d(?:ay)?|(?:cfu|mpn)[._/]?100[._]?ml)(?![a-z]))"
    r"|(?-i:(?<=[A-Z\d])(?=[uμmn]M\b))|(?<=\d)(?=um\b)|(?-i:(?<=[A-Z\d])(?=g[._]?(?:L|m3)\b))"
    r"|(?:(?<=^q)|(?<=flow)|(?<=discharge)|(?<=runoff))(?=(?:l/?s(?:ec)?|mm\w*|[mg]l|m3|t?af)\b)",
    re.IGNORECASE,
)
_FACTOR = re.compile(r"(?<![^\W\d])[x×*] ?10+(?:\^?-?\d)?\b")
_SHARE = re.compile(r"(?<=[(\[])(?:10\^?-\d|1e-\d|0[.,]0*1|1/10+) ?$")
# A word after a name that can only begin a unit.
_UNIT_WORD = re.compile(
    r"[ _.(\[]+((?:[uμnp]g|mcg|[uμmn](?:mol|eq)|micro(?:g|mol)\w*|kg|lbs|(?<!\d )mm)"
    r"(?![a-z0-9]).*)",
    re.IGNORECASE,
)
_CYRILLIC = {"мкг/": "ug/", "мг/": "mg/", "/л": "/L", "/дм3": "/L", "м3/с": "m3/s"}


def tidy(text: str) -> str:
    if not text.isascii():
        with suppress(UnicodeError):
            text = text.encode("cp1252").decode()  # UTF-8 that was once opened as cp1252
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        for spelling, latin in _CYRILLIC.items():
            text = text.replace(spelling, latin)
    return " ".join(
        re.sub("(?<=[mμ])(?:ekv|val)/", "eq/", text).replace("/(100mL)", "/100mL").split()
    )


def basis_named(text: str) -> str:
    """``"NO3"`` for "as nitrate", and so on."""
    text = re.sub(r"(?i)^as\s+", "", text.strip())
    return _BASES.get(text.lower(), text)


def _spelled(text: str, spellings: _Spellings) -> tuple[str, Fraction]:
    return next(
        (label, size)
        for label, (pattern, size) in spellings.items()
        if re.fullmatch(pattern, text, re.IGNORECASE)
    )


def matched_unit(match: re.Match[str]) -> Unit:
    unit = _plain_unit(match)
    if not match["multiple"]:
        return unit
    times = next(
        k for k, spelling in _MULTIPLES.items() if re.fullmatch(spelling, match["multiple"].lower())
    )
    return replace(unit, label=f"{times} {unit.label}", size=times * unit.size)


def _plain_unit(match: re.Match[str]) -> Unit:
    bases = match.group("stated", "part", "after", "atom", "inner", "species")
    basis = basis_named(next(filter(None, bases), ""))
    if match["named"]:
        named = _NAMED[match["named"].lower()]
        return Unit(named.label, named.kind, named.size, basis if named.kind == "samples" else "")
    if match["mass"]:
        top, bottom = _spelled(match["mass"], _MASSES), _spelled(match["sample"], _SAMPLE_VOLUMES)
        return Unit(f"{top[0]}/{bottom[0]}", "samples", top[1] / bottom[1], basis)
    top, bottom = _spelled(match["volume"], _FLOW_VOLUMES), _spelled(match["time"], _TIMES)
    return Unit(f"{top[0]}/{bottom[0]}", "flow", top[1] / bottom[1])


def _molar_unit(match: re.Match[str]) -> Unit:
    prefix = (match["prefix"] or match["short"] or "").lower()
    prefix = "µ" if prefix in ("u", "μ", "micro") else prefix[:1]
    amount = (match["amount"] or "mol").lower()
    return Unit(f"{prefix}{amount}/L", size=Fraction(1, _PREFIXES[prefix]), amount=amount)


def _count_unit(match: re.Match[str]) -> Unit:
    amount = (match["amount"] or "count").lower()
    amount = amount.upper() if len(amount) == 3 else amount
    millilitres = (
        int(match["many"] or 1) * {"m": 1, "d": 100, "l": 1000}[match["volume"][0].lower()]
    )
    volume = {1: "mL", 1000: "L"}.get(millilitres, f"{millilitres} mL")
    return Unit(f"{amount}/{volume}", "count", Fraction(1000, millilitres), amount=amount)


_SPELLINGS = ((UNIT, matched_unit), (_MOLAR, _molar_unit), (_COUNT, _count_unit))


@lru_cache(maxsize=1024)
def unit_in_cell(text: str) -> Unit | None:
    """The unit in a cell that holds nothing else. An unknown one is of the kind "other"."""
    text = tidy(text)
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    if text.lower() in ("", "-", "na", "n/a", "nan"):
        return None
    for pattern, unit in _SPELLINGS:
        if match := pattern.fullmatch(text.rstrip(".")):
            return unit(match)
    if re.fullmatch("(?i)[uμ](s|mhos?)/cm", text):
        return Unit("µS/cm")
    return Unit(text, is_known=bool(_OTHER.fullmatch(text)))


def is_unit(text: str) -> bool:
    """Whether a text is a unit, or looks like one."""
    unit = unit_in_cell(text[:80])
    return unit is not None and (unit.is_known or bool(_UNIT_LIKE.fullmatch(unit.label)))


def _known_in(text: str) -> tuple[str, Unit] | None:
    for pattern, unit in _SPELLINGS:
        if (match := pattern.search(text)) and (pattern is UNIT or match.start()):
            before, after = text[: match.start()], text[match.end() :]
            name = re.sub(r"(?i)(?:\b(?:in|en))?[ _,/-]*$", "", before) + after
            name = " ".join(re.sub(r"\(\s*\)|\[\s*\]", "", name).split()).strip("_,.- ")
            if factor := _FACTOR.search(name) or _SHARE.search(before):  # It may also divide.
                return name, Unit(f"{match[0]} {factor[0]}", is_known=False)
            return name, unit(match)
    return None


def _inside(text: str) -> tuple[str, Unit] | None:
    """A unit in the middle of a name, in brackets or as a word with a slash."""
    for match in re.finditer(r"[(\[]([^\d()\[\]][^()\[\]]*)[)\]]|(?<= )([^\s()\[\]]+/\S+)", text):
        spelled = match[1] or match[2]
        is_other = PLAIN_OTHER.fullmatch(spelled) or "/" in spelled and _OTHER.fullmatch(spelled)
        is_ratio = match[1] and RATIO.fullmatch(spelled) and _UNIT_LIKE.match(spelled)
        if match.start() and (is_other or is_ratio) and (unit := unit_in_cell(spelled)):
            return " ".join(f"{text[: match.start()]} {text[match.end() :]}".split()), unit
    return None


@lru_cache(maxsize=65536)
def split_name(header: str) -> tuple[str, Unit | None]:
    """A column's name without its unit, and the unit if it gives one."""
    text = tidy(header[:300])
    parted = _GLUED.sub(" ", text, count=1)
    for spelling in dict.fromkeys([text, parted]):
        if found := _known_in(spelling):
            return found
    for pattern in (r"(.*?) ?[(\[]([^()\[\]]+)[)\]]", r"(.+?)(?:,? in |, |[ _]|\.+)(\S+?)\.?"):
        if (parts := re.fullmatch(pattern, parted)) and is_unit(parts[2]):
            return parts[1], unit_in_cell(parts[2])
    if rest := _UNIT_WORD.search(parted, 1):
        return parted[: rest.start()], unit_in_cell(rest[1].strip(")]._"))
    if factor := _FACTOR.search(text, 1):
        return text[: factor.start()].strip(" _(["), Unit(factor[0], is_known=False)
    return _inside(text) or (header, None)


def flow_per_area(unit: Unit) -> Fraction | None:
    """The m³/s from each km² of catchment, for a depth such as mm/d or a flow per area."""
    if match := _DEPTH_RATE.fullmatch(unit.label):
        return _spelled(match["depth"], _DEPTHS)[1] * 10**6 / _spelled(match["time"], _TIMES)[1]
    match = _PER_KM2.fullmatch(unit.label)
    flow = match and unit_in_cell(match[1])
    return flow.size if flow and flow.kind == "flow" else None
