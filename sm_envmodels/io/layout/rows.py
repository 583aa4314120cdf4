"""Which rows of a table are read: those of one site and one medium, and no controls."""

import re
from collections.abc import Callable

import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted
from sm_envmodels.base.unit_names import split_name
from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import dates, flags
from sm_envmodels.io.text.numbers import is_number
from sm_envmodels.io.text.table import Table, trimmed

SURFACE = re.compile(
    r"(?i).*surface ?water|water|(?:river|stream|fresh) ?(?:water)?|ws|sw|eau|wasser|agua|"
)
_OTHER_WATER = re.compile(r"(?i)water|effluent|leachate|runoff|precipitation|rain|^w[a-z]$|^gw$")
_OTHER_MEDIUM = re.compile(
    r"(?i)(?:ground|pore|waste|rain) ?water|(?:bed |bottom )?sediments?|effluent|sewage|tissue"
    r"|biota|soil|precipitation"
)
_CONTROL_TYPE = re.compile(
    r"(?i)blank|spike|reference|calibrat|surrogate|depletion|control (?:sample|standard)"
    r"|^(?:lcsd?|ms[d\d]|bsd|mb|[ci]c[bv]|cneg|std|standard|qa|control)\d?$"
    r"|^(?:l[fr]b|[alr]b|fceb|lab(?:oratory)?[ _-]?q[ac])$"
)
_NO_CONTROL = re.compile(r"(?i)\b(?:no[nt]?|none)\b")
#: Alone, these are also a name, a colour, a flood or the usual kind of sample.
_TWO_WAYS = re.compile(
    r"(?i)blanco?|branco|bianco|blk|[cs]rm|spike|standard|std|control|reference(?: s\w+)?"
)
#: A column that says who took a sample or what it looked like, and not what it is.
_OF_THE_VISIT = re.compile(
    r"sampler|collector|observer|analyst|technician|personnel|crew|staff|initials|operator|by|who"
    r"|colou?r|couleur|appearance|hydrograph|river|stream|waterbody|method"
)
#: In a sample's name, these are beyond doubt.
_CONTROL_NAME = re.compile(
    r"(?i)(?:field|trip|travel|equip\w*|lab|method|filter)[ _-]?bl(?:an)?k"
    r"|[\d_-]blank$|^blank[\d_-]|\d[_-][eft]b$"
)


#: What a laboratory measures between the samples.
_OF_THE_LABORATORY = re.compile(
    r"diw?|d i|m?mq|milli ?q|ultra ?pure|(?:\w+ )?(?:stock|std|standard|solution|check|qc)"
    r"(?: (?:\w{1,3}|stock|standard|solution|check|blank|sample|high|water|\w+ate|ammoni\w+))?"
)


def matching(table: Table, pattern: re.Pattern[str], role: str = "") -> list[int]:
    """The columns that the user gave a role, and then those whose names fit it."""
    named = [k for k, key in enumerate(table.keys) if pattern.fullmatch(key)]
    declared = [k for k, given in table.declared.items() if given == role]
    return declared + [k for k in named if k not in table.declared]


def leave_out(table: Table, lost: Array, why: str, report: Callable[[str, str], None]) -> Table:
    if lost.any():
        report(f"Left out {counted(int(lost.sum()), 'row')} {why}.", "rows_left_out")
    return table.rows(~lost)


def _site_key(name: str) -> str:
    """The same for USGS-01491000, 01491000 and what a spreadsheet leaves of it."""
    return re.sub(r"^(?:usgs[-: ]?)?0*(?=\d+$)", "", name.strip().casefold())


def pick_site(sites: list[str], reading: Reading) -> str:
    """The site to read, of those in a file."""
    if reading.site is None:
        if len(sites) > 1:
            raise reading.choice(f"the file holds {len(sites)} sites", sorted(sites), "site")
        found = sites
    else:
        found = [site for site in sites if site.casefold() == reading.site.strip().casefold()]
        found = found or [site for site in sites if _site_key(site) == _site_key(reading.site)]
    if len(found) != 1:
        raise reading.choice(f"there is no site {reading.site!r}", sorted(sites), "site")
    reading.note(f"The site in the {reading.kind} file is {found[0]}.")
    reading.sites.add(_site_key(found[0]))
    return found[0]


def _is_measured(key: str, cells: list[str]) -> bool:
    """Whether a column named like a site holds readings, as one named "gauge" may."""
    measured = r"-?\d*[.,]\d*[1-9]\d*|\d{1,5}[.,]00+"
    if key in ("gauge", "gage", "pegel", "river", "stream"):
        measured += r"|-?[1-9]\d{0,3}"
    return any(re.fullmatch(measured, cell) for cell in cells)


def site_columns(table: Table) -> list[int]:
    """The columns that name sites, with codes before names."""
    named = matching(table, vocabulary.SITE, "site")
    loose = [
        k
        for k, name in enumerate(table.names)
        if k not in table.declared
        and vocabulary.has_word(name, vocabulary.SITE_WORD)
        and not (vocabulary.has_word(name, vocabulary.ASIDE) or vocabulary.is_quantity(name))
        and not re.search(
            "type|class|descr|lat$|latit|long?$|longit|count|state|stationary", table.keys[k]
        )
        and split_name(name)[1] is None
    ]
    found = [
        column
        for column in dict.fromkeys(named + loose)
        if len(table.names) > 2
        and (cells := table.sample(column))
        and (column in table.declared or not _is_measured(table.keys[column], cells))
    ]
    coded = re.compile("(id|identifier|no|nr|num|number|nummer|code|cd|notation)$|^(cd|cod)")
    broad = re.compile("river|stream|catchment|watershed")

    def rank(k: int) -> tuple[bool, ...]:
        key = table.keys[k]
        return (
            k not in table.declared,
            bool(broad.match(key)),
            k not in named,
            not coded.search(key),
        )

    return sorted(found, key=rank)


def _is_identifier(table: Table, column: int) -> bool:
    name = table.names[column]
    is_measured = vocabulary.is_quantity(name) or vocabulary.VALUE.fullmatch(table.keys[column])
    return not (is_measured or split_name(name)[1]) and all(map(str.isdigit, table.sample(column)))


def site_column(table: Table, reading: Reading) -> int | None:
    """The column that selects the site. It may have a name that is not known here."""
    columns, every = site_columns(table), range(len(table.names))
    if reading.site is None or table.is_fixed and columns:
        return next(iter(columns), None)
    wanted = _site_key(reading.site)
    texts = [k for k in every if not all(map(is_number, table.sample(k)))]
    others = [k for k in texts if not any(map(dates.is_date, table.sample(k)[:3]))]
    others += [k for k in every if _is_identifier(table, k)]
    holding = (k for k in [*columns, *others] if wanted in map(_site_key, table.labels(k)))
    if (column := next(holding, next(iter(columns), None))) is None:
        raise reading.error(
            f"no column names the site {reading.site!r}. Leave {reading.option('site')} out."
        )
    return column


def one_site(table: Table, reading: Reading) -> Table:
    if (column := site_column(table, reading)) is None:
        return table
    table.record([column], "site", reading)
    names = table.labels(column)
    site = pick_site(names, reading)
    if len(names) == 1:
        return table
    sites, where = trimmed(table.cells[column]), f"of the {reading.kind} file"
    blank, chosen = (sites == "").to_numpy(), (sites == site).to_numpy()
    leave_out(table, blank, f"{where} that name no site", reading.warn)
    leave_out(table, ~blank & ~chosen, f"{where} from other sites", reading.note)
    return table.rows(chosen)


def medium_columns(table: Table, texts: list[int]) -> list[int]:
    """The columns of media, by name or because they set river water beside another medium."""
    return matching(table, vocabulary.MEDIUM, "medium") or [
        k
        for k in texts
        if k not in table.declared
        and any(map(_OTHER_MEDIUM.fullmatch, labels := table.labels(k)))
        and any(map(SURFACE.fullmatch, labels))
    ]


def one_medium(table: Table, media: pd.Series, reading: Reading) -> Table:
    """The rows of the chosen medium, or else those of surface water if no other water competes."""
    names = [name for name in media.unique() if name]
    if reading.medium is not None:
        wanted = reading.medium.strip().casefold()
        kept = [name for name in names if wanted in (name.casefold(), *name.casefold().split(": "))]
        if not kept:
            if not names:
                raise reading.error(
                    f"no column names the medium {reading.medium!r}. Leave "
                    f"{reading.option('medium')} out, or name the column with "
                    f"{reading.option('roles')}."
                )
            raise reading.choice(f"there is no medium {reading.medium!r}", names, "medium")
    elif len(names) <= 1:
        kept = [*names, ""]
    else:
        plain = {name: name.split(": ")[-1] for name in names}
        kept = [name for name in names if SURFACE.fullmatch(plain[name])]
        if not kept or any(_OTHER_WATER.search(plain[name]) for name in names if name not in kept):
            raise reading.choice(f"the file holds {len(names)} media", names, "medium")
        kept.append("")
    if names:
        reading.note(f"The medium is {quoted(filter(None, kept))}.")
    others = quoted(name for name in media.unique() if name not in kept)
    why = f"of other media ({others}), which {reading.option('medium')} can select"
    report = reading.warn if reading.medium is None else reading.note
    return leave_out(table, ~media.isin(kept).to_numpy(), why, report)


def names_control(label: str) -> bool:
    """Whether a label in any column is that of a control. A sentence may only speak of one."""
    is_name = " " not in label.strip() or re.fullmatch(r"\S*\d\S* \w+( \w+)?", label)
    is_named = is_name and _CONTROL_NAME.search(label.replace(" ", "_"))
    return flags.is_control(label) or bool(is_named)


def without_odd_names(table: Table, column: int, reading: Reading) -> Table:
    """Among numbered samples, a name that comes again and again may be that of a control."""
    labels, title = trimmed(table.cells[column]), table.title(column)
    counts = labels[(labels != "") & ~labels.str.contains(r"\d")].value_counts()
    spelled = {name: " ".join(vocabulary.words(name)) for name in counts.index}
    controls = [name for name in spelled if _OF_THE_LABORATORY.fullmatch(spelled[name])]
    remedy = f"If they are river water, give '{title}=ignore' as {reading.option('roles')}"
    odd = [
        name
        for name, text in spelled.items()
        if counts[name] > 1 and name not in controls and not vocabulary.are_occasions([name])
        if not re.fullmatch("|na|n a|none|unknown|missing|no .*", text)
    ]
    if odd and not vocabulary.has_word(title, vocabulary.ASIDE):
        reading.warn(
            f"Among the numbered samples in {title!r}, {quoted(odd, 3)} comes several times. Those "
            f"rows are read. If they are blanks or standards, leave them out with "
            f"{reading.option('skip_rows')}. {remedy}.",
            "mixed_rows",
        )
    why = f"of quality-control samples ({quoted(controls, 3)}). {remedy}"
    return leave_out(table, labels.isin(controls).to_numpy(), why, reading.warn)


def without_quality_control(
    table: Table, types: pd.Series, reading: Reading, title: str = "", is_typed: bool = True
) -> Table:
    """Blanks, spikes and reference samples are not river water. Replicates are.

    In a column that is not one of sample types, only a label such as "Field blank" counts.
    ``title`` names the column, unless it is an agency's own, whose labels are beyond doubt.
    """

    def is_control(name: str) -> bool:
        if not is_typed or not name:
            is_other = _TWO_WAYS.fullmatch(name) and vocabulary.has_word(title, _OF_THE_VISIT)
            return names_control(name) and not is_other
        if title and _NO_CONTROL.search(name):
            return False
        kind = re.sub("(?i)^(quality control|qc)( sample)?", "", name)
        is_other = kind != name and not re.search("(?i)[ -](rep|dup)", kind)
        is_named = _CONTROL_TYPE.search(kind) or flags.mentions_control(kind)
        return bool(is_other or is_named) or "control" in flags.split(name).values()

    controls = list(filter(is_control, types.unique()))
    doubtful = [name for name in controls if title and _TWO_WAYS.fullmatch(name)]
    # Controls are never the bulk of a record.
    if usual := [name for name in doubtful if (types == name).mean() > 0.5]:
        controls, doubtful = ([n for n in own if n not in usual] for own in (controls, doubtful))
        (reading.note if (types == usual[0]).all() else reading.warn)(
            f"{quoted(usual)} in {title!r} marks most samples, so it is not taken for a control.",
            "column_assumed",
        )
    lost, why = (
        types.isin(controls).to_numpy(),
        f"of quality-control samples ({quoted(controls, 3)})",
    )
    ignored = f"{title or 'their column'}=ignore"
    remedy = f"To read them, give '{ignored}' as {reading.option('roles')}"
    if len(lost) and lost.all():
        raise reading.error(f"all the rows are {why}. {remedy}.")
    if types.isin(doubtful).sum() > is_typed * max(1, len(types) / 10):
        return leave_out(table, lost, f"{why}. {remedy}", reading.warn)
    return leave_out(table, lost, why, reading.note)
