"""What the names of columns say about them, in English and a few other languages."""

import re
import unicodedata


def words(name: str) -> list[str]:
    """The words of a name, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", name)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain).casefold())


def key(name: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    return "".join(words(name))


_SURELY_DATE = "date|datum|fecha|^dat[ao]$|дата|日期|日付"
_DATE = re.compile(
    rf"{_SURELY_DATE}|^data|dt$|^(day|tag|jour|dag|dia|pvm|when|sampled|collected)|^time|zeit|paiva"
)
_DATE_PARTS = (
    "year|yr|yyyy|jahr|annee|ano",
    "month|mon|mo|mm|monat|mois|mes",
    "day|dd|tag|jour|dia",
)

#: Dates that are not the day of sampling.
LATER_DATE = re.compile("analy|modif|chang|updat|receiv|report|^lab|prep|enter|export|end|stop")
CLOCK = re.compile(
    "(sample|sampling|start|local|c|e)?(time|tm|hhmm|uhrzeit|zeit|heure|hora)(utc|gmt)?"
)
SITE = re.compile(
    "(sample|sampling|monitoring|usgs|gauging|code|id|nom)*"
    "(site|station|stn|location|locality|point|gauge|gage|river|stream|catchment|watershed"
    "|messstelle|pegel|stations|estacion|stazione|postaja)"
    "(id|identifier|no|nr|num|number|nummer|code|cd|notation|name|nm|label)?"
)
MEDIUM = re.compile("(sample)?(medium|media|matrix)(name|cd|code)?")
SAMPLE_TYPE = re.compile("(sample|samp|activity|qc)type(code|cd)?")
QUALITY_CONTROL = re.compile(r"(?i)blank|spike|reference|calibrat|control (?:sample|standard)$")
PARAMETER = re.compile(
    "(param|parm|parameter|parametre|parametro|constituent|analyte|characteristic|determinand"
    "|determinant|variable|substance|compound|pollutant|nutrient|component|species|test|stoff|kenngrosse)"
    "(name|nm|label|code|cd|id)?"
)
PROSE = re.compile("comment|notes?$|descr|bemerkung|kommentar")
FRACTION = re.compile("(result|sample)*fraction(text)?")
VALUE = re.compile(
    "(result|measured?|measurement|reported|sample|value|val|va|conc|concentration|mess|wert"
    "|valeur|valor|resultat|resultado|ergebnis)+"
)

#: Words that mark a column as belonging to a column of values.
COMPANIONS = {
    "units": {"unit", "units", "uom", "einheit", "unite", "unidad"},
    "limits": {"limit", "dl", "mdl", "lod", "loq", "rl", "mrl", "lrl", "pql"},
    "below": {"cen", "cens", "censored", "nondetect", "bdl", "nd", "lt"},
    "detected": {"detected", "detect", "uncen", "uncensored"},
    "remarks": {
        *("remark", "remarks", "rmk", "rem", "flag", "flags", "qual", "qualifier", "qualifiers"),
        *("sign", "code", "symbol", "operator", "quality", "vorzeichen", "censoring"),
    },
}

_FLOW = re.compile(
    r"q(daily|obs|mean|avg|d|m|inst|\d)?|\w*(?<!over)flows?|flow\w+|discharge\w*|runoff|debit"
    r"|abfluss|durchfluss|caudal|portata|pretok|prutok|przepływ|virtaama|vannføring|vazao|расход|流量"
)
_OTHER_QUANTITY = re.compile(
    r"\w*temp|temperat\w+|ph|conduct\w*|cond|spcond|ec|turb|turbidity|stage|height|depth"
    r"|rain|rainfall|precip\w*|coli|ecoli|coliforms?|load|flux|wasserstand|vodostaj|velocity"
    r"|lat|latitude|lon|long|longitude|easting|northing|elevation|id|identifier|number|replicate"
)
_BOOKKEEPING = re.compile(
    r"(water|dec)?year|yr|wy|month|day|doy|julian|week|season|hour|minute|index|row|count|rep"
    r"|(water|river|stream|gauge|mean|daily)*level|unnamed\d*|(sample|lab|bottle|serial)(no|nr|num|id)?|nr|"
)


def names_dates(name: str) -> bool:
    return len(name) < 60 and bool(_DATE.search(key(name)))


def allows_serials(name_key: str) -> bool:
    """Whether a name is so plainly that of dates that five digits under it are one."""
    return bool(re.search(_SURELY_DATE, name_key))


def date_parts(keys: list[str]) -> list[int]:
    """The columns of year, month and day, if the table has all three."""
    found = [[k for k, name in enumerate(keys) if re.fullmatch(part, name)] for part in _DATE_PARTS]
    return [columns[0] for columns in found] if all(found) else []


def kind_of(name: str) -> str | None:
    """``"flow"`` or ``"other"`` if a name without a unit is plainly not that of a constituent."""
    parts = words(name)
    if any(map(_OTHER_QUANTITY.fullmatch, parts)) or _BOOKKEEPING.fullmatch("".join(parts)):
        return "other"
    return "flow" if any(map(_FLOW.fullmatch, parts)) and "weighted" not in parts else None
