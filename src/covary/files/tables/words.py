"""The words that tables use for times, in the main European languages."""

import re
import unicodedata
from functools import lru_cache

from covary.engine.dates.parts import MONTHS

_MONTH_NAMES = """
january janvier januar janner enero janeiro gennaio januari tammikuuta styczen stycznia
february fevrier februar febrero fevereiro febbraio februari helmikuuta luty lutego
march mars marz maerz mrz marzo marco maart mrt marts maaliskuuta marzec marca
april avril abril aprile huhtikuuta kwiecien kwietnia
may mai mayo maio maggio mei maj toukokuuta maja
june juin juni junio junho giugno kesakuuta czerwiec czerwca
july juillet juli julio julho luglio heinakuuta lipiec lipca
august aout agosto augustus augusti elokuuta sierpien sierpnia
september septembre septiembre setiembre setembro settembre syyskuuta wrzesien wrzesnia
october octobre oktober octubre outubro ottobre lokakuuta pazdziernik pazdziernika
november novembre noviembre novembro marraskuuta listopad listopada
december decembre dezember diciembre dezembro dicembre desember joulukuuta grudzien grudnia
"""
_WEEKDAY_NAMES = """
monday tuesday wednesday thursday friday saturday sunday lundi mardi mercredi jeudi vendredi samedi
dimanche montag dienstag mittwoch donnerstag freitag samstag sonntag lunes martes miercoles jueves
viernes sabado domingo segunda terca quarta quinta sexta lunedi martedi mercoledi giovedi venerdi
sabato domenica maandag dinsdag woensdag donderdag vrijdag zaterdag zondag mandag tisdag tirsdag
onsdag torsdag fredag lordag sondag poniedzialek wtorek sroda czwartek piatek sobota niedziela
"""
_WEEKDAYS = {name[:end] for name in _WEEKDAY_NAMES.split() for end in range(2, len(name) + 1)}
_FILLERS = ("de", "del", "of", "den", "er", "r", "feira")  # 1 de enero de 2020, 1er mai, 2020 r.
_WORD = re.compile(r"[a-z]+")
_PLAIN_LETTERS = str.maketrans("øłº–", "ol -")

YEAR_NAME = re.compile(r"year|yr", re.IGNORECASE)
#: Patterns for a `plain` name.
DATE = (
    r"(.* )?(dates?|datetime|timestamp|datum|fecha|dato)( .*)?|day|month|period|data|tag|jour|dia"
    r"|(yy|aa|jj)+ ?mm ?(dd|jj|tt)? ?(hh)? ?(mm|mi|mn)?"
)
TIME = r"time|zeit|uhrzeit|heure|hora|ora|tijd|tid|klokkeslett|godzina|czas|hhmm|hrmn|hr mn|kl"
HOUR = r"hours?|hr|hh|he|h|hour (ending|beginning|of day)|stunde|uur|timme|heures?|hora|ora|godzina"
YEAR = r"year|yr|yy|yyyy|jahr|annee|ano|anno|jaar|ar|rok|vuosi"
MONTH = r"month|mon?|mm|mnth|mth|monat|mois|mes|mese|maand|manad|maned|miesiac|kk"
DAY = r"day|dy|dd|da|tag|jour|dia|giorno|dag|dzien|pv"


def _months_by_start() -> dict[str, int]:
    """Three letters or more of a name, unless they begin those of two months."""
    found: dict[str, int] = {}
    for month, names in enumerate(_MONTH_NAMES.strip().splitlines(), 1):
        for start in (name[:end] for name in names.split() for end in range(3, len(name) + 1)):
            found[start] = month if found.get(start, month) == month else 0
    return found | {"mar": 3}


_MONTHS = _months_by_start()


def folded(text: str) -> str:
    """In small letters, without accents."""
    if text.isascii():
        return text.lower()
    apart = unicodedata.normalize("NFD", text.lower().translate(_PLAIN_LETTERS))
    return "".join(letter for letter in apart if not unicodedata.combining(letter))


@lru_cache(maxsize=1024)
def plain(name: str) -> str:
    """A column's name as small words, without any remark in brackets: "obs date" for ObsDate."""
    bare = re.sub(r"\s*[(\[].*", "", name[:100]) or name[:100]
    return " ".join(re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare))))


def is_named(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, plain(name)))


def is_time_name(cell: str) -> bool:
    return is_named(cell, f"{DATE}|{YEAR}|time|time period")


def month_number(word: str) -> int:
    """1 to 12 for a month's name, and 0 for any other word."""
    return _MONTHS.get(folded(word).rstrip("."), 0)


def in_english(day: str) -> str:
    """A date with the English name of its month, and without its weekday and filling words."""
    day = folded(day)
    if not (words := _WORD.findall(day)):
        return day
    # "mar." is a Tuesday only if a month follows.
    is_month = words[0] in _MONTHS and not any(word in _MONTHS for word in words[1:])
    if words[0] in _WEEKDAYS and not is_month and re.match(r"[a-z]+[-., ]", day):
        day = day[len(words[0]) :]
    return " ".join(_WORD.sub(_translated, day).split()).strip("-., ")


def _translated(word: re.Match[str]) -> str:
    month = _MONTHS.get(word[0])
    return MONTHS[month - 1][:3] if month else "" if word[0] in _FILLERS else word[0]
