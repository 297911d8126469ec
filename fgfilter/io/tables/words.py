"""What the words in a header mean."""

from __future__ import annotations

import re
import unicodedata

TIME_ROLES = ("date", "year", "month", "day", "weekday", "time", "hour", "minute")
"""The roles of the columns that may label a table's rows."""

_FLOWS = {
    "in": "in|ins|entry|entries|entered|entering|entrances?|inflows?|board(?:ings?|ed|ers)?|ons?"
    "|(?:tap|touch|check)s? ?(?:in|on)s?|entradas?|entrees?|ingresos|ascensos|subidas|montees"
    "|einsteiger|einstiege",
    "out": "out|outs|exits?|exited|exiting|leaving|outflows?|alight(?:ings?|ed|ers|s)?|offs?"
    "|(?:tap|touch|check)s? ?(?:out|off)s?|salidas?|saidas?|sorties?|egresos|descensos|bajadas"
    "|descentes|aussteiger|ausstiege",
}
_AMOUNT = "counts?|total|number|num|no|n|of|passengers?|pax|people|taps?|tapcount|volume|hourly"
_FLOW_HEADERS = {
    flow: re.compile(rf"(?:(?:{_AMOUNT}) )*(?:{words})(?: ?(?:{_AMOUNT}))*")
    for flow, words in _FLOWS.items()
}
_PLACE = "station|stop|site|location|factor|node|sensor|estacion|parada|gare|arret|haltestelle"
_ZONE = "(?: (?:utc|gmt|local|iso|ms|s))?"
_ROLES = {
    role: re.compile(words)
    for role, words in {
        "date": "(?:(?:service|travel|business|calendar|count|operating|local|start) ?)?date"
        f"{_ZONE}|(?:service|travel|operating) ?day|datum|fecha|data|jour",
        "time": "(?:(?:local|utc|start|transit|unix|interval|clock) ?)?(?:time|date ?(?:and )?time"
        f"|time ?stamp){_ZONE}|t|ts|ds|when|epoch|step|row|period|interval|start"
        "|(?:time|period|interval) ?(?:start|of day|slot|period|band|step)|zeit|uhrzeit|zeitpunkt"
        "|zeitstempel|fecha (?:y )?hora|horodatage",
        "year": "year",
        "month": "month",
        "day": "day",
        "hour": "hours?|hr|hour (?:of day|beginning|starting)|hora|heure|stunde",
        "minute": "minutes?",
        "weekday": "weekday|day ?of ?(?:the )?week|dow|day ?name|day ?type",
        "station": f"(?:bus )?(?:{_PLACE})s?(?: ?(?:name|complex))?|name|bahnhof|variable|series",
        "code": f"(?:{_PLACE})(?: complex)? ?(?:id|code|number|no)|id|code|nlc",
        "direction": "direction|dir|flow|flow ?type|movement|in ?(?:or )?out|entry ?(?:or )?exit"
        "|richtung|sentido|sens",
        "count": f"(?:(?:{_AMOUNT}) )*(?:counts?|values?|n|y|passengers|pax|people|taps|volume"
        "|number|ridership|riders|trips|journeys|anzahl|cantidad|nombre)",
        "remark": "remarks?|notes?|comments?",
        "total": "(?:grand |sub ?)?totals?|sum|summe|gesamt|all stations",
    }.items()
}
_SUMMARY = re.compile(
    r"(?:(?:grand|sub|daily|column) ?)?(?:totals?|totale|sum|summe|gesamt|average|mean)\b.*"
)


def folded(text: str) -> str:
    """Return a name without its letter case, its spaces and its Unicode form.

    Examples
    --------
    >>> folded(" Mile  End ") == folded("MILE_END")
    True
    """
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKD", text).casefold())
    return re.sub(r"[\s_\u200b\u00ad]", "", text).replace("\u2019", "'")


def words(text: str) -> str:
    """Return the lower-case words of a header, without accents or punctuation."""
    text = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def flow_of(text: str) -> str | None:
    """Return "in" or "out" if the text is a usual name for entries or exits."""
    plain = words(text)
    return next((flow for flow, names in _FLOW_HEADERS.items() if names.fullmatch(plain)), None)


def role_of(header: str) -> str | None:
    """Return what a column holds, if its header is one of the usual ones.

    Examples
    --------
    >>> [role_of(header) for header in ("Stop_Name", "Tap-ins", "Time (UTC)", "Bank")]
    ['station', 'in', 'time', None]
    """
    # A header such as "Station:in" names a factor, so its words do not say what a column holds.
    if re.search(r":\s*\w", re.sub(r"\(.*\)", "", header)):
        return None
    without_brackets = re.sub(r"\(.*\)|\[.*\]", "", header)
    for plain in dict.fromkeys((words(header), words(without_brackets))):
        role = next((role for role, names in _ROLES.items() if names.fullmatch(plain)), None)
        if role := role or flow_of(plain):
            return role
    return None


def is_summary(label: str) -> bool:
    """Return whether a label is that of a row of totals or averages."""
    return bool(_SUMMARY.fullmatch(words(label)))
