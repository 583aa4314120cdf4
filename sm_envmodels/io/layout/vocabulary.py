"""What the names of columns say about them, in English and a few other languages.

A name that is not here costs a question or a warning, and never a wrong number in silence:
`columns` and `groups` also go by what a column holds.
"""

import re
from functools import lru_cache

from sm_envmodels.io.layout import substances
from sm_envmodels.io.text.table import key as key
from sm_envmodels.io.text.table import words as words
from sm_envmodels.io.text.zones import ZONE_HOURS


@lru_cache(maxsize=65536)
def has_word(name: str, pattern: re.Pattern[str]) -> bool:
    """Whether a word of a name fits, with or without the digits that end it."""
    parts = words(name)
    return any(
        map(pattern.fullmatch, {*parts, *(part.rstrip("0123456789") for part in parts)} - {""})
    )


_SURELY_DATE = "date|datum|fecha|^dat[ao]$|дата|日期|日付"
_DATE = re.compile(
    rf"{_SURELY_DATE}|^data|dt$|^(day|tag|jour|dag|dia|pvm|when|sampled|collected)|^time|zeit|paiva"
    "|^(sample)?(start|begin)$"
)
_DATE_PARTS = (
    "year|yr|yyyy|yy|jahr|annee|an[ny]?o|agno|jaar|a[ar]|vuosi|rok",
    "month|mon|mo|mm|mnth|monat|mois|mese?|maand|ma[an]ned|manad|kuukausi",
    "day|dd|dy|tag|jour|dia|giorno|dag|paiva",
)
_DAY_OF_YEAR = "doy|dayofyear|yday|jday|julianday"
HOUR = re.compile(rf"(?:hour|hr|hh|stunde)(?:(?:local|lst|{'|'.join(ZONE_HOURS)})\d*)?")
MINUTE = re.compile("minute|min|mi")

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
#: A word that makes any name that of a site, unless `ASIDE` fits it too.
SITE_WORD = re.compile(
    r"sites?(id|no|code|name)?|stn|loc|\w*(station|locatio|locatie|estac[ai]|stazion|stasjon|stacj"
    r"|stanic|mess?stell|meetpunt|provplats|lokalit|standort)\w*|paik[ak]a?n?|станция|створ"
)
MEDIUM = re.compile(
    "(sampled?|activity|libelle|lb)?(medium|media|matrix|matrice|matriz|compartment|support"
    "|materialtype)(name|cd|code|label|type)?"
)
SAMPLE_TYPE = re.compile(
    "(sample|samp|smpl|activity|qc|qa|qaqc)(replicate)?(type|class|category)(code|cd|name|new)?"
    "|proben?(art|typ)|tipo(de)?(muestra|amostra)|typed?echantillon"
)
#: A word for who supplied a row.
SOURCE = re.compile(r"\w*source\w*|origin|dataset|database|owner|supplier|quelle|fuente")
PARAMETER = re.compile(
    "(param|parm|parameter|parametre|parametro|constituent|analyte|characteristic|determinand"
    "|determinant|variable|substance|compound|pollutant|nutrient|component|species|test|stoff|kenngrosse)"
    "(name|nm|label|code|cd|id)?"
)
PARAMETER_WORD = re.compile(
    r"\w*(paramet|analyt|constitu|determinan|characteristic|indicator|variab|substan)\w*"
    r"|measurement|measure|observed|property|chemical|element|grandeur|grootheid|suure|messgrosse"
)
PROSE = re.compile("comment|notes?$|descr|bemerkung|kommentar|observac")
#: What tells apart the quantities that share a name in a long table.
DETAIL = re.compile(
    r"(result|sample|libelle|lb)*fra[ck]tion(text|name)?|statistic(s|name|id)?|stat|chemicalform"
)
VALUE = re.compile(
    "(result|measured?|measurement|reported|sample|value|val|va|conc|concentration|mess|wert"
    "|valeur|valor|resultat|resultado|ergebnis|numeric|final|obs|observed|observation|reading"
    "|valore|waarde|numerieke|varde|matvarde|verdi|tulos|arvo|wartosc|hodnota|значение)+s?"
)
#: A word for what describes a sample or a site without making it another record.
ASIDE = re.compile(
    r"\w*(method|metod|analyst|sampler|collector|observer|technician|personnel|labor|weather"
    r"|project|program|agency|organi[sz]ation|comment|bemerk|condition|equipment|instrument"
    r"|replic|duplic|season|purpose|approv|campaign|provider|timezone|depth|tiefe|syvyys|profond"
    r"|elevation|altitude)\w*|by|crew|staff|initials|team|operator|lab|notes?|remarks?|rep|dup"
    r"|event|tz|batch|bottle|run|trip|visit|year|yr|wy|month|week|weekday|day|quarter|hour"
    r"|minute|time|date|tide|wind|sky|colou?r|odou?r|license|version|datum"
    r"|who|appearance|preserv\w+|accredit\w+|ice|estimated|provisional|interpolated|(in|gap)?filled"
    r"|(hydro)?graph|limb"
)

#: Words that mark a column as belonging to a column of values.
COMPANIONS = {
    "units": {
        *("unit", "units", "uom", "einheit", "unite", "unidad", "unidade", "unita", "eenheid"),
        *("enhet", "enhed", "yksikko", "jednostka", "jednotka"),
    },
    "limits": {"limit", "dl", "mdl", "lod", "loq", "rl", "mrl", "lrl", "pql", "lor", "lq"},
    "below": {"cen", "cens", "censored", "censor", "nondetect", "bdl", "nd", "lt", "below"},
    "rejected": {"rejected", "reject", "exclude", "excluded", "invalid", "omit"},
    "valid": {"valid", "accepted", "include", "use"},
    "blank": {"blank"},
    "detected": {"detected", "detect", "uncen", "uncensored"},
    "remarks": {
        *("remark", "remarks", "rmk", "rem", "flag", "flags", "qual", "qualifier", "qualifiers"),
        *("sign", "code", "symbol", "operator", "quality", "vorzeichen", "censoring", "status"),
        *("qa", "qf", "qc", "qaqc", "grade", "validity", "validation", "sym", "flg", "qualitat"),
        *("remarque", "statut", "qualite", "calidad", "kwaliteit", "kvalitet", "flagga", "lippu"),
    },
}

_FLOW = re.compile(
    r"q(daily|obs|mean|avg|d|m|inst|mn?j|max|min|\d)?|\w*(?<!over)flows?|flow\w+|discharge\w*|runoff"
    r"|debit|debiet|abfluss|durchfluss|caudal|portata|pretok|prutok|przepływ|virtaama|vannføring"
    r"|mq|vandføring|vattenforing|afvoer|vazao|расход|流量"
)
_ANALYTE = re.compile(
    r"t[dpo]?[np]|tkn|d[io][cnp]|[tp]o[cnp]|[sdf]rp|p[np]|t?ss|ssc|[tv][ds]s|spm|[bc]od|do|si|sio[24]"
    r"|no[23x]+n?|nh[34x]n?|o?po4p?|so4|cl|ca|mg|na|fe|mn|al|zn|cu|pb|ni|cr|hg|[np]tot|tot[np]|chla?"
    r"|\w*(nitr[aio]|phosph|fosf|ammoni|amoni|[ck]h?lor[iou]|sul(ph|f)at|sili[ck]|sediment|solids"
    r"|carbon|oxygen|stickstoff|azote|typpi|kjeldahl|alkalin|calcium|magnesium|sodium|potassium"
    r"|atrazin|alumin|mangan|cadmium|arsenic|mercury)\w*|iron|zinc|copper|lead|nickel"
    r"|salinity"
)
_LEVEL = (
    r"stage|wasserstand|vodostaj|niveau|nivel|hauteur|livello|cota|peil|waterstand|va[nt]\w+stand"
    r"|vedenkorkeus|уровень|水位"
)
_MEASURED = re.compile(
    r"\w*temp|temperat\w+|ph|conduct\w*|cond|spcond|ec|turb|turbidity|height|depth|secchi|log|ln"
    r"|rain|rainfall|precip\w*|coli|ecoli|coliforms?|enterococ\w+|load|flux|velocity"
    rf"|{_LEVEL}"
)
_NEVER_A_VALUE = re.compile(
    r"lat|latitude|lon|long|longitude|easting|northing|elevation|id|identifier|number|replicate"
)
#: What is said of a substance without being its concentration.
_DERIVED = re.compile(
    r"sat|saturation|dosat|pct|perc|percent(age)?|ratio|permill?e?|(d|del|delta)\d+[chnos]\w*|dd"
    r"|(d|del|delta)(h2|c13|n15|o1[78]|s34)|13c|c13|15n|n15|18o|o18|34s|s34|sr87|87sr|isotope|suva|rfu|recovery|rpd|yield|counts?|nobs"
)
_NOT_ITS_CONCENTRATION = re.compile(
    r"vol|volume|mass|weight|wt|age|time|days|hours|bottle|method|index|factor|num|nr|cens\w*|flag"
    r"|code|class|score|rank|frac|fraction|rate|export|uptake|deficit|anomaly|resid(ual)?s?"
    r"|abs|absorbance|volt(s|age)?|mv|target|standard|guideline|criteri\w+|threshold|molar|trap"
    r"|pred(icted)?"
)
_DERIVED_SIGN = re.compile(
    r"(?i)[%‰δ]|#$|^#|delta[ _.]?\d|\d+sr/\d+sr|\b(?:t?[cn]|d?oc):(?:t?[np]|srp)\b"
)
_UNCERTAINTY = re.compile(r"sd|se|std|stdev|stderr|cv|err|error|uncertainty|precision|dilution")
_NOT_SE = re.compile(_UNCERTAINTY.pattern.replace("|se|", "|") + "|result|value|conc")
_ABOUT_THE_SAMPLE = re.compile(
    r"level|no|nr|num|nummer|time|date|days?|hours?|window|duration|year|month|week|count|index|order|run"
    r"|batch|bottle|volume|altitude|area|distance|version|method|record|seq|sequence|type|utm|huc"
    r"|tiefe|profondeur|profundidad|\w*syvyys|djup|dyp|diepte|weight|factor|visit|trip"
    r"|event|cruise|cast|vial|rack|counter|score|rank|flag|code|class|status|objectid|[fou]id"
    r"|ht|hgt|gh|width|humidity|rh|pressure|wind|windspeed|radiation|orp|redox|eh|spc|ntu|fnu"
    r"|clarity|transparency|leitfahigkeit|trubung|turbid(ez|ite|ade)|absorbance|excess"
)
_BOOKKEEPING = re.compile(
    r"(water|dec)?year|yr|wy|month|day|doy|julian|week|season|hour|minute|index|row|count|rep"
    r"|(water|river|stream|gauge|mean|daily)*level|unnamed\d*|(sample|lab|bottle|serial)(no|nr|num|id)?|nr|"
)
#: Substances that are also things, as in "Tin weight".
_EVERYDAY = re.compile("tin|silver|oil|grease|sand|clay|silt|residue|demand")
_NUMBERED = re.compile(r"\w[ _.](?:[Nn]o|(?i:nr|num|nummer))\.?$")
_ABOUT_THE_COLUMN = re.compile(r"method\w*|code|cas|descr\w*|lab\w*|guideline|standard|instrument")
NOT_DETECTION = re.compile("upper|max|maximum|legal|guideline|standard|permit|confidence")
_EXTREME = re.compile(r"q?(max|min)(im\w+)?|peak|highest|lowest|hochstwert")


def names_dates(name: str) -> bool:
    return len(name) < 60 and bool(_DATE.search(key(name)))


def allows_serials(name_key: str) -> bool:
    """Whether a name is so plainly that of dates that five digits under it are one."""
    return bool(re.search(_SURELY_DATE, name_key))


def _all_of(parts: tuple[str, ...], keys: list[str]) -> list[int]:
    found = []
    for part in map(re.compile, parts):
        found += [k for k, name in enumerate(keys) if part.fullmatch(name)][:1]
    return found if len(found) == len(parts) else []


def date_parts(keys: list[str]) -> list[int]:
    """The columns of year, month and day, if the table has all three."""
    return _all_of(_DATE_PARTS, keys)


def year_and_day(keys: list[str]) -> list[int]:
    """The columns of the year and the day of the year, if the table has both."""
    return _all_of((_DATE_PARTS[0], _DAY_OF_YEAR), keys)


def row_label(cell: str) -> str | None:
    """What a row beside the header holds, by its label: "units", "limits" or "about"."""
    parts = set(words(cell))
    if len(parts) > 4 or names_dates(cell):
        return None
    for role in ("units", "limits"):
        if parts & COMPANIONS[role] and not has_word(cell, NOT_DETECTION):
            return role
    return "about" if has_word(cell, _ABOUT_THE_COLUMN) else None


def is_analyte(name: str) -> bool:
    """Whether a name is plainly that of a substance."""
    return has_word(name, _ANALYTE) or bool(_ANALYTE.fullmatch(key(name)) and len(name) <= 7)


def is_substance(name: str) -> bool:
    """As `is_analyte`, but also for symbols such as Co and K, which can mean other things."""
    return is_analyte(name) or bool(substances.named_in(name))


@lru_cache(maxsize=65536)
def is_about_a_substance(name: str) -> bool:
    """Whether a substance's name goes on to something else, as in "TSS volume" or "DOC254"."""
    is_numbered = re.search(
        r"(?i)(?<![a-z])(?!c?[bc]od|[bc]sb|d[bq]o|no|pcb|pah)[a-z]{2,4}\d{2,3}$", name
    )
    is_other = has_word(name, _NOT_ITS_CONCENTRATION) or substances.may_be_ratio(name)
    is_thing = has_word(name, _EVERYDAY) or not {"carbon", "lead", "iron"}.isdisjoint(words(name))
    is_other |= is_thing and not substances.says_no_more(name)
    return is_other or bool(is_numbered and not is_substance(name[: is_numbered.start()]))


def is_level(text: str) -> bool:
    """Whether a text speaks of the water level."""
    spelled = re.search(r"(?i)(?:water\w*|river|stream|mean|daily) level|gau?ge height", text)
    return bool(spelled) or has_word(text, re.compile(_LEVEL))


def names_flow(text: str) -> bool:
    return has_word(text, _FLOW)


def is_quantity(name: str) -> bool:
    """Whether a name is that of something measured in water."""
    return is_analyte(name) or has_word(name, _MEASURED) or kind_of(name) == "flow"


@lru_cache(maxsize=65536)
def is_uncertainty(name: str) -> bool:
    """Whether a name is that of a number about a value, such as its standard error."""
    is_selenium = re.search(r"(?<![A-Za-z])Se(?![a-z])", name) and not is_analyte(name)
    named = {each.name for each in substances.named_in(name)}
    is_selenium = is_selenium or named == {"selenium"} and not has_word(name, _NOT_SE)
    return has_word(name, _UNCERTAINTY) and not is_selenium


def is_extreme(name: str) -> bool:
    """Whether a name is that of a day's highest or lowest value."""
    return has_word(re.sub(r"(?i)\d[ _-]?min", "", name), _EXTREME)


def without_flow_words(name: str) -> list[str]:
    return [word for word in words(name) if not _FLOW.fullmatch(word)]


@lru_cache(maxsize=65536)
def kind_of(name: str) -> str | None:
    """``"flow"`` or ``"other"`` if a name without a unit is plainly not that of a constituent."""
    parts = words(name)
    is_other = has_word(name, _MEASURED) or has_word(name, _NEVER_A_VALUE) or is_uncertainty(name)
    if is_other or _BOOKKEEPING.fullmatch(key(name)):
        return "other"
    if any(map(_FLOW.fullmatch, parts)) and "weighted" not in parts:
        return "flow"
    if has_word(name, _DERIVED) or _DERIVED_SIGN.search(name):
        return "other"
    if _NUMBERED.search(name):
        return "other"
    is_named = is_analyte(name) or is_substance(name) and not has_word(name, _EVERYDAY)
    if is_named or VALUE.fullmatch(key(name)) or {"conc", "concentration"} & set(parts):
        return None
    level = "(?i)level" if is_substance(name) else "(?i)(?:low|trace).level"
    return "other" if has_word(re.sub(level, "", name), _ABOUT_THE_SAMPLE) else None


_OCCASION = re.compile(
    r"routine|regular|normal|sample|samp|grab|composite|auto\w*|manual|field|lab|storm\w*|event"
    r"|base(flow)?|high|low|flood|wet|dry|rain\w*|snow\w*|rising|falling|peak|stable|ambient|sunny"
    r"|clear|cloudy|overcast|spring|summer|autumn|fall|winter|(rep|dup)(l\w+)?|original|primary|split|fd|n"
    r"|monthly|weekly|daily|integrated|discrete|msr|obs|am|pm|\w+day|january|february|march|april"
    r"|proportion\w+|weighted|paced|measured|observed|estimated|rated|gauged|modell?ed|interpolated"
    r"|may|june|july|august|(septem|octo|novem|decem)ber|jan|feb|mar|apr|ju[nl]|aug|sep|oct|nov|dec"
)


def are_occasions(labels: list[str]) -> bool:
    """Whether labels say when or how a sample was taken, as "storm" and "routine" do."""
    return all(has_word(label, _OCCASION) for label in labels)
