"""Tell what a column's name says that the column holds."""

import re

LONGEST_NOTE = 1000  # characters of a name or a line of text that are searched
TIME_NAME = re.compile(
    r"(?i)^(?!.*zone)(.*(time|date|datum|zeit|stamp|epoch|unix|mtu|utc|fecha|year|jahr|yyyy|tijd|tidspunkt|horodat"
    r"|(interval|period).?(end|start|begin))| *(dat[ao]|day|tag) *$)"
)
HOUR_WORDS = "hours?|hr|he|hb|h|stunden?|horas?|heures?|or[ae]|uur|godzina|hodina|timme|tunti"
_PERIOD_WORDS = r"\w{0,20}p[eé]riod\w*|per[ií]odo|\w{0,20}interval\w*|sp|isp|ptu|mtu|slot|qh|hh|half"
_PERIOD_WORDS += r"|[cq]uart(?:er|o)?|viertel\w*|k[vw]art\w*"
_SERIES_WORDS = "id|meter|bus|node|unit|zone|area|site|station|customer|scenario|member"
_PART_NAMES = {
    "year": "year|yr|yyyy|jahr|a[ñn]o|année|anno|jaar|år",
    "month": "month|mo|mm|monat|m[eê]s|mois|mese|maand|måned|månad",
    "day": "day|dy|dd|day of month|tag|d[ií]a|jour|giorno|dag",
    "day of year": "doy|yday|jday|day[ _]?of[ _]?(the )?year|julian[ _]?day",
    "hour": "hours?( ?end(ing)?| ?beginning)?|hr|he|stunde|hora|heure|ora|period|time|zeit|uhrzeit",
    "minute": "minutes?",
}
AMOUNT_NAME = re.compile(r"(?i)[eé]nerg|cons[uo]m|usage|ver?br[au]|f[oö]rbr[ua]|volum|menge|offtake|afname|bezug")
VALUE_NAME = re.compile(r"(?i)value|wert|valeur|valor|waarde|v[eæä]rd[ie]|quantit|amount|import|export|load|demand|^$")
_UNIT_KINDS = {
    "price": r"(/|\b(per|pro|pr\.?|je|par|por|za)) ?[kMG]? ?Wh|Wh\^?-1|pri[cjsx]|preis|precio|prezzo"
    r"|(\b(eur|euros?|usd|gbp|[dns][koe]k|ct|cents?)\b|[€$£]).{0,10}Wh|\b(eur|usd|gbp|[dns][koe]k|ct)[kMG]?Wh",
    "rate": r"\b[kMG]?(W|VAr?)\b(?![ ·]?h)|Wh ?/ ?h|%|°",
    "level": r"level|stored|meter reading|counter|\bindex|\bsoc\b|state of|[ck]umul|(zähler|meter|füll)stand",
    "energy": r"(?<![a-z])[kMG]?(W|VAr?)[ ·]?h(?![a-z])|watt.?(hour|stunde)|\b[MG]J\b",
}


def words(name: str) -> str:
    """Put spaces between the words of a name such as SettlementPeriod or HOUR_ENDING."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name[:LONGEST_NOTE])


def names_part(name: str, part: str) -> bool:
    """Tell whether a column's name says that it holds the year, month, day, hour or minute."""
    return re.fullmatch(rf"(?i)({_PART_NAMES[part]})( ?[(\[].*)?", name.strip()) is not None


def names_hours(name: str) -> bool:
    is_hour = re.search(rf"(?i)\b({HOUR_WORDS}|hourending)\b", words(re.sub(r"[(\[/].*", "", name)))
    return bool(is_hour) and not names_periods(name)


def names_periods(name: str) -> bool:
    return re.search(rf"(?i)\b({_PERIOD_WORDS})\b", words(name)) is not None


def names_time_of_day(name: str) -> bool:
    return names_part(name, "hour") or names_hours(name) or names_periods(name)


def unit_kind(text: str) -> str | None:
    """Tell whether a name or a unit is that of a "price", a "rate" such as a power, a "level" or an "energy"."""
    return next((kind for kind, pattern in _UNIT_KINDS.items() if re.search(pattern, words(text), re.IGNORECASE)), None)


def names_series(name: str) -> bool:
    return re.search(rf"(?i)\b({_SERIES_WORDS})\b", words(name)) is not None
