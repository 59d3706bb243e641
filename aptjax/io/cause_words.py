"""The words that stand where a cause of failure would, for a unit that did not fail."""

import re
import unicodedata
from collections.abc import Iterable
from enum import Enum, auto

from aptjax.io.cells import is_missing
from aptjax.io.vocabulary import INTERVAL, LEFT, NOT_FAILED, RIGHT


class Sense(Enum):
    """What a label among the causes says of its rows."""

    CAUSE = auto()
    UNFAILED = auto()
    DOUBTFUL = auto()
    """Some write it for a unit that failed, and some for one that did not."""
    INEXACT = auto()
    """Left- or interval-censored."""
    MISSING = auto()


def bare(label: str) -> str:
    """Its words without case, accents or punctuation; or the label, if it is only signs."""
    letters = unicodedata.normalize("NFKD", label[:200].casefold())
    words = re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f'\u2019.]", "", letters))
    return " ".join(words) or label


def _words(text: str) -> set[str]:
    """An underscore joins two words into a phrase."""
    return set(map(bare, text.split()))


def _any_of(spellings: Iterable[str]) -> str:
    """A pattern for these phrases, with or without the spaces in them."""
    longest_first = sorted(set(map(bare, spellings)), key=len, reverse=True)
    return "|".join(re.escape(x).replace(r"\ ", " ?") for x in longest_first)


_FAULT = "(?:fail|failed|failure|failing|fault|faulty|defect|defective|damage|damaged|event)s?"
_UNFAILED = "|".join([
    _any_of(NOT_FAILED | RIGHT - {"s", "rc"} | _words("""ok okay good
        fine pass passed intact survivor survivors survive survives
        none nil nothing healthy functional functioning works serviceable undamaged unbroken
        not_broken suspend suspensions susp censoring censured runouts in_operation on_test
        under_test in_progress in_field in_the_field success successful disease_free
        no_problem no_issue no_issues nff ntf no_trouble + zensiert intakt in_ordnung
        i_o kein_ausfall kein_fehler kein_defekt nicht_ausgefallen ohne_ausfall ohne_befund
        in_betrieb läuft läuft_noch durchläufer überlebt keine keiner censuré censurée suspendu
        suspendue en_service en_marche en_fonctionnement aucun aucune aucune_panne aucun_défaut
        aucune_défaillance pas_de_panne pas_de_défaillance sans_défaut sans_panne survivant vivant
        censurado censurada suspendido suspendida en_servicio funcionando operativo sin_falla
        sin_fallo sin_fallas sin_fallos ninguno ninguna intacto vivo superviviente""")),
    rf"(?:no|not|non|un|never|without|(?:did|has|had) ?no?t) ?(?:yet )?{_FAULT}",
    rf"{_FAULT} ?free",
    "(?:running|working|operating) ?(?:normally|well|properly|correctly)",
    "end ?of ?(?:the )?(?:test|study|trial|observation|follow ?up)",
    "(?:test|study|trial) ?(?:end|ended|stopped|terminated|completed?|finished|over)",
    "still ?(?:ok|good|going|intact|operating|operational|functioning|in ?use)",
])  # fmt: skip
# Words that add nothing, as in `unit still running at 1000 h`.
_FILLER = r"still|yet|unit|item|test|is|was|has|at|after|and|all|found|observed|detected|seen|\d+h?"
_FILLER += "|h|hrs?|hours|days|cycles"
_HINT = re.compile(r"censor|zensier|censur|suspended|surviv|unfailed|\bstill\b|\bnot? fail|\bok\b")
# These open a phrase for a sound unit, such as `alive without disease`, or a doubtful one.
_OPENING = re.compile(r"(?:alive|good|healthy|lost to)\b")
_DOUBTFUL = _words("""no false unfinished incomplete pending normal n_a not_applicable not_available
    nf truncated eot end ended stop stopped terminated completed finished dropout drop_out
    dropped_out ltfu sold scrapped spare unused planned scheduled preventive preventative pm
    maintenance preventive_maintenance scheduled_maintenance planned_maintenance entfernt ersetzt
    ausgebaut retiré remplacé retirado reemplazado""")
# These say that a unit left. The label may go on to say why, as in `removed for inspection`.
_DEPARTED = "(?:removed|removal|replaced|replacement|retired|withdrawn|withdrawal|withdrew)"
_LEFT_EARLY = re.compile(
    rf"{_DEPARTED}\b.*|(?:unit|item|planned|scheduled|preventa?t?ive) {_DEPARTED}"
    "|lost(?: ?to ?follow ?up)?|decommissioned"
)
_INEXACT = {bare(x) for x in (LEFT | INTERVAL) - {"l", "i", "int", "ic", "lc"}}
_SIDES = _words("left right front rear back top bottom centre center middle both")
_VEHICLE = _words("""engine brake brakes transmission gearbox clutch steering tyre tyres tire tires
    exhaust chassis axle drivetrain powertrain""")
# Words for censoring that also name a part, and the words beside which they do.
_NAMESAKES = {"left": _SIDES, "right": _SIDES, "suspension": _VEHICLE}
_INITIALS = {"s", "c", "r", "rc"}
_EVEN_OF_FAILURES = _words("none withdrawn runout run_out nff ntf no_fault_found no_trouble_found")


def senses(labels: Iterable[str]) -> dict[str, Sense]:
    """The sense of each label, as `level` spells it. Some depend on the company they keep."""
    words = {label: bare(label) for label in labels}
    found = {label: _sense(label, word) for label, word in words.items()}
    every = set(words.values())
    marked = any(found[x] is Sense.UNFAILED for x in found if words[x] not in _NAMESAKES)
    for label, word in words.items():
        # A column that marks its censored units one way has no need of a second.
        if word in _NAMESAKES:
            is_part = bool(_NAMESAKES[word] & every - {word})
            if is_part or marked:
                found[label] = Sense.CAUSE if is_part and marked else Sense.DOUBTFUL
        elif word in _INITIALS and not marked and _stands_out(word, every):
            found[label] = Sense.DOUBTFUL
    return found


def may_be_cause(label: str) -> bool:
    """Whether a word for an unfailed unit could also be written of one that is known to fail."""
    return bare(label) in _NAMESAKES.keys() | _EVEN_OF_FAILURES


def _sense(label: str, word: str) -> Sense:
    if is_missing(label):
        return Sense.MISSING
    if label == "0":
        return Sense.UNFAILED
    if word in _INEXACT:
        return Sense.INEXACT
    rest, count = re.subn(rf"(?<!\S)(?:{_UNFAILED})(?!\S)", "", word)
    if count and all(re.fullmatch(_FILLER, other) for other in rest.split()):
        return Sense.UNFAILED
    hints = _LEFT_EARLY.fullmatch(word), _HINT.search(word), _OPENING.match(word)
    doubtful = word in _DOUBTFUL or any(hints)
    return Sense.DOUBTFUL if doubtful or re.fullmatch(r"-\d+", label) else Sense.CAUSE


def _stands_out(letter: str, every: set[str]) -> bool:
    """Whether it is no code like the others: S beside words, or F, or A and B; but not C there."""
    others = "".join(sorted(x for x in every - {letter} if len(x) == 1 and x.isalpha()))
    in_order = len(others) > 1 and "abcdefgh".startswith(others) and letter != "c"
    return others in ("", "f") or in_order or set(others) <= _INITIALS
