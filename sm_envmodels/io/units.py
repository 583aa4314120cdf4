"""Units as files spell them, in a column's name, a cell or a title."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.io.options import Reading


@dataclass(frozen=True)
class Unit:
    """A unit, with its size in mg/L or m³/s. ``kind`` is "samples", "flow" or "other"."""

    label: str
    kind: str = "other"
    size: Fraction = Fraction(1)
    #: What the mass counts, as in "mg/L as N".
    basis: str = ""

    def __str__(self) -> str:
        return f"{self.label} as {self.basis}" if self.basis else self.label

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
_CUBIC_METRE = rf"m{_CUBED}|cubic met(?:er|re)s?"
_FOOT = Fraction("0.3048")

_MASSES = {
    "mg": (r"milligrams?|mg", Fraction(1)),
    "µg": (rf"micrograms?|mcg|ug|{_LOST}g", Fraction(1, 1000)),
    "ng": (r"nanograms?|ng", Fraction(1, 10**6)),
    "kg": (r"kilograms?|kg", Fraction(10**6)),
    "g": (r"grams?|g(?!l)", Fraction(1000)),
}
_SAMPLE_VOLUMES = {
    "L": (_LITRE, Fraction(1)),
    "mL": (r"millilit(?:er|re)s?|ml", Fraction(1, 1000)),
    "m³": (_CUBIC_METRE, Fraction(1000)),
}
_FLOW_VOLUMES = {
    "m³": (_CUBIC_METRE, Fraction(1)),
    "ft³": (rf"ft{_CUBED}|cubic[ -]f(?:ee|oo)t|cu\.? ?ft\.?", _FOOT**3),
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
    **dict.fromkeys(["cms", "cumec", "cumecs"], Unit("m³/s", "flow")),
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


_PER = r"(?: ?/ ?|[ _]per[ _-]|[_. ·*]?)"
_UNIT = re.compile(
    rf"(?:(?<![a-wyz\d])[x×]? ?(?P<multiple>{'|'.join(_MULTIPLES.values())})(?: of)?[ _]?)?"
    r"(?:(?<![a-z])|(?=[muμ]g/l))(?:"
    rf"{_any_of('mass', _MASSES)}(?:[ _-]?(?P<inner>{_BASIS})(?:-(?P<atom>[np]))?)?"
    rf"{_PER}{_any_of('sample', _SAMPLE_VOLUMES)}"
    rf"|{_any_of('volume', _FLOW_VOLUMES)}{_PER}{_any_of('time', _TIMES)}"
    rf"|(?P<named>{'|'.join(_NAMED)})"
    r")(?:\^?[-_.]?1)?(?![a-z0-9/]|\^?-\d|[ _.]?(?:km|ha\b|per\b))"
    rf"(?:[ _,-]*(?:as[ _]?(?P<stated>[a-z][a-z0-9 ]*)|(?:{_BASIS})-(?P<part>[np])\b"
    rf"|(?P<after>{_BASIS})(?![a-z0-9])))?",
    re.IGNORECASE,
)
_OTHER = re.compile(
    rf"(?!(?:{_BASIS}|nox|[dmy]+d|dd|mm/[dy]{{2}})\b)[^\s/]{{1,4}}(?: \w{{1,3}})? ?/.+"
    r"|.{0,2}[°º] ?[cf]?|deg(?:rees)?[ _]?[cf]\w*|%.*|percent|ntu|fnu|ftu|psu|ppt|su|std units"
    r"|[cmkuμ]?m|ft|feet|in|kg|t|tons?|lbs?|[uμ]s_?cm|(?:kg|lbs?|t|mm)_?(?:d|day|yr)"
    r"|(?:[a-zμ]{1,4}[ .·]){1,2}[a-z]{1,3}\^?-\d.*|[mg]l|[hm]?m3|ft3|ac(?:re)?-?f(?:ee)?t|t?af|cfsm"
    r"|[muμn]?(?:mol|eq)(?:[ _.]?[ln].*)?",
    re.IGNORECASE,
)
_CYRILLIC = {"мкг/": "ug/", "мг/": "mg/", "/л": "/L", "/дм3": "/L", "м3/с": "m3/s"}


def _tidy(text: str) -> str:
    if not text.isascii():
        with suppress(UnicodeError):
            text = text.encode("cp1252").decode()  # UTF-8 that was once opened as cp1252
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        for spelling, latin in _CYRILLIC.items():
            text = text.replace(spelling, latin)
    return " ".join(text.split())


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


def _unit(match: re.Match[str]) -> Unit:
    unit = _plain_unit(match)
    if not match["multiple"]:
        return unit
    times = next(
        k for k, spelling in _MULTIPLES.items() if re.fullmatch(spelling, match["multiple"].lower())
    )
    return replace(unit, label=f"{times} {unit.label}", size=times * unit.size)


def _plain_unit(match: re.Match[str]) -> Unit:
    bases = match.group("stated", "part", "after", "atom", "inner")
    basis = basis_named(next(filter(None, bases), ""))
    if match["named"]:
        named = _NAMED[match["named"].lower()]
        return Unit(named.label, named.kind, named.size, basis if named.kind == "samples" else "")
    if match["mass"]:
        top, bottom = _spelled(match["mass"], _MASSES), _spelled(match["sample"], _SAMPLE_VOLUMES)
        return Unit(f"{top[0]}/{bottom[0]}", "samples", top[1] / bottom[1], basis)
    top, bottom = _spelled(match["volume"], _FLOW_VOLUMES), _spelled(match["time"], _TIMES)
    return Unit(f"{top[0]}/{bottom[0]}", "flow", top[1] / bottom[1])


@lru_cache(maxsize=1024)
def unit_in_cell(text: str) -> Unit | None:
    """The unit in a cell that holds nothing else. An unknown one is of the kind "other"."""
    text = _tidy(text).strip("()[] ")
    if text.lower() in ("", "-", "na", "n/a", "nan"):
        return None
    if match := _UNIT.fullmatch(text):
        return _unit(match)
    return Unit("µS/cm" if re.fullmatch("(?i)[uμ](s|mhos?)/cm", text) else text)


def is_unit(text: str) -> bool:
    unit = unit_in_cell(text)
    return unit is not None and (unit.kind != "other" or bool(_OTHER.fullmatch(unit.label)))


def split_name(header: str) -> tuple[str, Unit | None]:
    """A column's name without its unit, and the unit if it gives one."""
    text = _tidy(header)
    if match := _UNIT.search(text):
        before, after = text[: match.start()], text[match.end() :]
        name = re.sub(r"(?i)(?:\bin)?[ _,/-]*$", "", before) + after
        name = " ".join(re.sub(r"\(\s*\)|\[\s*\]", "", name).split()).strip("_,.- ")
        if factor := re.search(r"(?<![^\W\d])[x×*] ?10+(?:\^?-?\d)?\b", name):
            return name, Unit(f"{match[0]} {factor[0]}")  # It may multiply or divide.
        return name, _unit(match)
    for pattern in (r"(.*?) ?[(\[]([^()\[\]]+)[)\]]", r"(.+?)(?:,? in |, |[ _])(\S+)"):
        if (parts := re.fullmatch(pattern, text)) and is_unit(parts[2]):
            return parts[1], unit_in_cell(parts[2])
    return header, None


def given_unit(reading: Reading) -> Unit | None:
    """The unit that the user gave."""
    if reading.units is None:
        return None
    unit = unit_in_cell(reading.units)
    if unit is None or unit.kind != reading.kind:
        known = "m3/s, cfs, l/s, m3/d or ML/d" if reading.kind == "flow" else "mg/L, ug/L or ng/L"
        raise InputError(
            f"{reading.option('units')} must be a unit such as {known}; got {reading.units!r}."
        )
    return unit


def units_in_titles(titles: list[str], kind: str) -> list[Unit]:
    """The units that the text round a table gives, as in "All values in µg/L"."""
    found = {}
    for title in map(_tidy, titles):
        for match in _UNIT.finditer(title):
            # After a number it is the unit of that number, such as a detection limit.
            before = title[: match.start()]
            of_a_number = re.search(r"(?<![\w.])[\d.,]+ ?$", before) or (
                match["multiple"] and not re.search(r"(?i)(?:\bin|[(\[]) ?$", before)
            )
            if (unit := _unit(match)).kind == kind and not of_a_number:
                found[unit.size] = unit
    return list(found.values())


def unit_in_titles(titles: list[str], reading: Reading) -> Unit | None:
    found = units_in_titles(titles, reading.kind)
    if len(found) > 1:
        problem = "the text above the table names several units"
        raise reading.choice(problem, map(str, found), "units")
    for unit in found:
        (reading.note if unit.size == 1 else reading.warn)(
            f"The unit {unit} comes from the heading of the {reading.kind} file. If it does not "
            f"apply, set {reading.option('units')}."
        )
    return found[0] if found else None
