"""The substances that are measured in rivers, and what rivers hold of them."""

import re
from functools import lru_cache
from math import inf
from typing import NamedTuple

from sm_envmodels.io.text.table import words


class Substance(NamedTuple):
    name: str
    #: Patterns for a whole word. A symbol counts only where the name says nothing else.
    symbols: str
    spelled: str
    #: A river's median in mg/L lies between these, be it saline, acid or mostly effluent.
    low: float = 0.0
    high: float = inf


_TABLE = (
    ("phosphorus", "p|pp|op|rp|pt",
     r"t[dfpr]?p|[sdft]rp|d[io]?p|ptot|totp|[op]?po4p?|\w*(phosph|fosf)\w*", 2e-4, 12),
    ("nitrogen", "n|pn|nt",
     r"t[dpo]?n|tkn|d[io]n|pon|ntot|totn|nitrogen\w*|\w*(stickstoff|typpi)|azote"
     r"|kjeldahl|kvave|stikstof", 5e-3, 100),
    ("nitrate", "", r"n?no[3x](no2|2)?n?|no2(no)?3n?|nitra+t\w*", 0, 250),
    ("nitrite", "", r"no2n?|nitrie?t\w*", 0, 5),
    ("ammonium", "tan", r"n?nh[34x]n?|amm?oni\w*", 0, 50),
    ("carbon", "c|tc|oc|pc|tpc", r"[dtp][io]c|npoc|carbone?|carbono|kohlenstoff", 0.01, 200),
    ("oxygen", "o2|od", r"do|oxygene?|oxigeno|sauerstoff", 0, 25),
    ("oxygen demand", "", r"c?[bc]od|[bc]sb|d[bq]o|dco|demand"),
    ("solids", "mes|sm|sst|afs",
     r"[tv]?ss|ssc|spm|[tv][ds]s|sed|\w*(sediment|solid|schweb)\w*|residue|silt"
     r"|clay|sand", 0.02, 2e5),
    ("salinity", "sal", r"salin\w+", 0, 3e5),
    ("alkalinity", "anc|co3",
     r"alk|al[kc]alin\w*|hco3|\w*carbonat\w*|caco3|acidity", 0, 3000),
    ("carbon dioxide", "", r"co2|dioxide", 0, 200),
    ("hardness", "hard", r"hardness|\w*harte|durete|dureza", 0, 8000),
    ("silica", "si|dsi", r"sio[24]|sili[ckz]\w*", 0, 150),
    ("chloride", "", r"cl|[ck]h?lor(id|ur)\w*", 0.02, 25000),
    ("sulphate", "s", r"so4[s2]?|sul(ph|f)(at\w*|ur)", 0.01, 10000),
    ("calcium", "", r"ca|[ck]al[cz]i(um|o)", 0.02, 1000),
    ("magnesium", "mg", r"magnesi(um|o)", 0.005, 2000),
    ("sodium", "na", r"sodi(um|o)|natrium", 0.02, 15000),
    ("potassium", "k", r"potass?i(um|o)|kalium", 0.005, 500),
    ("chlorophyll", "", r"chl[abc]?|[ck]h?loro[pf]\w+|pha?eo\w*", 0, 1),
    ("fluoride", "f", r"fluor(id|ur)\w*", 0, 20),
    ("bromide", "br", r"brom(id|ur)\w*", 0, 100),
    ("iron", "fer", r"fe|iron|eisen|hierro", 0, 100),
    ("aluminium", "al", r"alumin\w+", 0, 40),
    ("manganese", "", r"mn|mangan\w*", 0, 15),
    ("zinc", "", r"zn|zin[ck]", 0, 3),
    ("copper", "", r"cu|copper|kupfer|cuivre|cobre", 0, 0.8),
    ("lead", "", r"pb|lead|blei|plomb|plomo", 0, 0.3),
    ("nickel", "ni", r"nickel", 0, 0.5),
    ("chromium", "cr", r"chrom(e|ium)?", 0, 0.3),
    ("cadmium", "cd", r"cadmi(um|o)", 0, 0.05),
    ("cobalt", "co", r"[ck]obalt", 0, 0.3),
    ("arsenic", "as", r"arsen(ic|ico)?", 0, 0.5),
    ("selenium", "se", r"selen(ium|io)?", 0, 0.2),
    ("mercury", "", r"(t|me)?hg|\w*mercur\w+|quecksilber", 0, 0.01),
    ("barium", "ba", r"barium", 0, 3),
    ("boron", "b|bor", r"boron", 0, 20),
    ("strontium", "sr", r"strontium", 0, 20),
    ("trace element", "ag|be|bi|ce|cs|la|mo|sb|sn|th|tl|u|v",
     r"silver|antimony|molybden\w*|tin|(uran|vanad|beryll|thall)ium", 0, 0.5),
    ("pesticide", "",
     r"(atra|sima|terbuthyla)zine?|\w+chlor|glyphosate?|diuron|isoproturon", 0, 0.1),
    ("other", "li|rb|ti|zr|h2s|ch4|n2o",
     r"pcbs?|pahs?|pf[aoh]\w{1,3}|phenols?|oil|grease|urea|methane|cyanide|sul(ph"
     r"|f)ide|iodide|lithium|rubidium|titanium|chlorine|caffeine|\w+(benzene"
     r"|toluene)|benzene|toluene|tannins?"),
)  # fmt: skip
SUBSTANCES = [Substance(*row) for row in _TABLE]
_SPELLED = re.compile("|".join(f"(?P<s{k}>{s.spelled})" for k, s in enumerate(SUBSTANCES)))
_SYMBOLS = {symbol: s for s in SUBSTANCES for symbol in s.symbols.split("|") if symbol}
_FORMS = (
    r"tot(al[e]?)?|dis+(olved|ous)?|(un)?filt(ered)?|sol(uble)?|part(iculate)?|susp(ended)?|ges(amt)?"
    r"|gel(ost)?|(in)?org(anic)?|rec(ov(erable)?)?|ext(ractable)?|reactive|ortho|free|lab|field"
    r"|oxidi[sz]ed|kok"
    r"|conc(entration)?"
)
#: Words that say which form of a substance it is, or how it was measured.
_QUALIFIER = re.compile(rf"{_FORMS}|[td]r?|uf|icp\w*|water|grab|comp(osite)?|result|value|\d+")
_GLUED = re.compile(rf"^(?:{_FORMS})(?=\w)|(?<=\w)(?:{_FORMS})$")


def _spelled(word: str) -> Substance | None:
    for spelling in (word, word.rstrip("0123456789"), _GLUED.sub("", word)):
        if match := _SPELLED.fullmatch(spelling):
            return SUBSTANCES[int(str(match.lastgroup)[1:])]
    return None


@lru_cache(maxsize=65536)
def named_in(name: str) -> frozenset[Substance]:
    """The substances that a name speaks of."""
    parts = words(name[:200])
    if found := frozenset(filter(None, map(_spelled, parts))):
        return found
    rest = [word for word in parts if not _QUALIFIER.fullmatch(word)]
    if len(rest) == 1 and not (len(name) == 1 and name.islower()):  # n counts the samples.
        word = rest[0]
        bare = (word, word.strip("0123456789") if len(word) > 3 else "", _GLUED.sub("", word))
        return frozenset([_SYMBOLS[symbol] for symbol in bare if symbol in _SYMBOLS][:1])
    return frozenset(filter(None, [_spelled("".join(rest)) if len("".join(rest)) <= 7 else None]))


def says_no_more(name: str) -> bool:
    """Whether every longer word of a name is a substance, or one of its forms."""
    return all(
        len(w) <= 2 or w == "and" or _spelled(w) or _QUALIFIER.fullmatch(w) for w in words(name)
    )


def plausible(name: str) -> tuple[float, float]:
    """The least and the most mg/L that a river's median can be."""
    found = named_in(name) or [Substance("", "", "")]
    return min(each.low for each in found), max(each.high for each in found)


def names_a_form(word: str) -> bool:
    """Whether a word beside a substance makes it another quantity, as in NO3_N and BOD 5."""
    return bool(re.fullmatch(rf"(?!lab$|field$)(?:{_FORMS}|volatile|[np57])", word))


def may_be_ratio(name: str) -> bool:
    """Whether a name is two symbols, as TN_TP is, and no sum or basis, as in NO3_NO2."""
    found = [named_in(word.upper()) for word in words(name) if len(word) <= 4]
    names = {each.name for own in found for each in own}
    is_one = names <= {"nitrogen", "nitrate", "nitrite", "ammonium"} or "alkalinity" in names
    return len(words(name)) == len(names) == 2 and not is_one
