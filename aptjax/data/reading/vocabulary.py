"""The words by which columns and their values are recognised."""

import re
from functools import lru_cache


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


_UNITS = _words("""seconds secs minutes mins hours hrs days weeks wks months years yrs cycles
    miles km kilometres kilometers revolutions stunden tage heures jours horas dias""")
_SHORT_UNITS = _words("s sec ms min h hr hour d day wk week mo month y yr year mi cycle")
TIME_UNITS = _UNITS | _SHORT_UNITS
_TIME = _UNITS | _words("""time times lifetime lifetimes life lives lifespan duration survival
    ttf tbf futime stime survtime runtime uptime mileage exit zeit lebensdauer temps durée
    tiempo tempo""")
_MAYBE_TIME = _SHORT_UNITS | _words("t x age value values data stop end")
_CENSORED = _words("""censored cens censor censoring cnsr cen suspended suspension suspensions
    alive survived runout zensiert censuré censure censurado censura""")
_EVENT = _words("""event events status failed failure failures fail dead died death deaths delta
    observed uncensored fustat ausfall ereignis statut estado evento""")
_COUNT = _words("count counts freq frequency weights qty quantity anzahl")
_ID = _words("""id no nr num index idx row rownames unnamed obs observation serial sn unit item
    specimen sample subject patient case rank name""")
_COVARIATE = _words("""group grp sex gender male female treatment treat treated trt rx arm batch
    lot site class stage""")

# Names that count only as a whole: `left` is a role, and `left eye` is not.
_WHOLE_NAMES = {
    "cause": _words("cause causes failure_mode failure_cause cause_of_failure cause_of_death"),
    "lower": _words("lower left l lo lb lower_bound lower_limit last_inspected"),
    "upper": _words("upper right r hi ub upper_bound upper_limit"),
    "maybe entry": _words("start tstart begin from t0 time0 time_0 onset"),
    "maybe weights": _words("weight wt w n number removed removals withdrawn withdrawals"),
    "maybe event": _words("state outcome result indicator flag condition d e c"),
    "id": _words("i #"),
}

FAILED = _words("""failed failure fail dead died death deceased event observed uncensored exact
    broken complete relapse relapsed""")
SURVIVED = _words("""censored censor cens right_censored suspended suspension alive survived
    surviving running working runout run_out withdrawn no_event no_failure not_failed""")
TRUE = _words("1 true t yes y wahr vrai verdadero ja oui sí si")
FALSE = _words("0 false f no n falsch faux falso nein non")

STILL_WORKING = re.compile(r"censor|suspended|still (?:running|working|alive)|not fail|no failure")

SUMMARIES = _words("""total totals grand_total sum mean average avg median min max minimum
    maximum sd std stdev count n summe gesamt""")


def words(name: str) -> list[str]:
    """The lower-case words of a name, without any unit or remark in brackets."""
    name = name[:200]
    bare = re.sub(r"[(\[].*", "", name).strip() or name
    return re.findall(r"[^\W\d_]+|\d+|^#$", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())


@lru_cache(maxsize=1024)
def meaning(name: str) -> str | None:
    """What a column's name says it holds. A role that starts with `maybe` needs confirming."""
    parts = words(name)
    found = set(parts)
    timeless = [part for part in parts if part not in _TIME and part != "age"]
    for role, names in _WHOLE_NAMES.items():
        spellings = {" ".join(parts), "".join(parts)}
        if role in ("lower", "upper", "maybe entry"):
            spellings.add(" ".join(timeless))
        if spellings & names:
            return role
    if found & {"date", "timestamp"}:
        return None
    if found & {"entry", "enter", "entered", "truncation", "truncated", "trunc"}:
        return "entry"
    if found & _CENSORED and not found & _TIME:
        return "censored"
    if found & _CENSORED and not found & {"survived", "alive"}:
        return "censoring time"
    if found & _TIME and not found & {"status", "indicator", "flag"}:
        return "time"
    if len(parts) > 1 and found & _EVENT and found & {"id", "type", "mode", "code"}:
        return "maybe event"
    if len(parts) > 1 and (parts[0] in ("number", "n", "num") or parts[:2] == ["no", "of"]):
        return "maybe weights"
    if found & _COUNT:
        # `count` is a weight; `frequency (Hz)` and `cell count` may be measurements.
        return "weights" if len(parts) == 1 and name.isalpha() else "maybe weights"
    if found & _EVENT:
        # `not failed` and `status (1 = censored)` may run the other way.
        if found & {"not", "no", "non"} or re.search("cens|alive|susp|surviv", name.casefold()):
            return "censored"
        return "maybe time" if "age" in found else "event"
    for role, names in (("covariate", _COVARIATE), ("id", _ID), ("maybe time", _MAYBE_TIME)):
        if found & names and (role != "maybe time" or len(parts) == 1):
            return role
    return None


def is_unit(cell: str) -> bool:
    """Whether the cell is a unit, such as `h`, `in days` or anything in brackets."""
    bracketed = cell[:1] in ("(", "[") and cell[-1:] in (")", "]") and not cell[1:2].isdecimal()
    return bracketed or cell.casefold().removeprefix("in ") in TIME_UNITS
