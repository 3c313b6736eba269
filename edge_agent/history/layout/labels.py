"""What a heading, or a row's own cells, say that a number counts."""

import re
from dataclasses import dataclass
from functools import lru_cache

from edge_agent.counts.movements import APPROACHES, Movement, parse_movement, standard_name
from edge_agent.history.layout.languages import english, terms
from edge_agent.history.timestamps import undated

_TOTAL = re.compile(r"(sub|grand)?totals?|tot|sum|all")
_NOT_VEHICLES = re.compile(r"peds?|pedestrians?|(bi|pedal)?cycl(es?|ists?)|bikes?|crosswalks?|xwalk|c?cw|scooters?")
_VEHICLE_CLASS = re.compile(
    r"(car|auto|light|medium|truck|bus|van|motorcycle|motorbike|hgv|lgv|hv|lv|pc|semi|class)(e?s)?|heav(y|ies)|"
    r"articulated|single|unit|passenger|goods|work|(taxi|pickup|suv|ogv|psv|coach|minibus|moped|mcl?|other)(e?s)?|"
    r"lorr(y|ies)|(tram|streetcar|rv|trailer|tractor)s?"
)
_WHOLE = re.compile(r"(motor(i[sz]ed)? )?(vehicles?|veh|volumes?|counts?)")
_COUNT = re.compile(
    r"(total|veh|vehicles?|traffic|bin|detector|\d+min(ute)?|(number|name|nb|count)(of|de)?)?"
    r"(volumes?|counts?|vehicles?|veh|value|total|n)(veh|vehicles|\d+min)?"
)
_MEASURE = re.compile(r"%|pct|percent(age)?|occupancy|speed|mph|kph|phf|headway")
_UNIT = re.compile(r"volumes?|counts?|veh|vehicles?|vph")
_PART = re.compile(r"all|lane|\d+|on|red|rtor|hard|bear|sharp|slight")
_CLASS_FILLER = re.compile(r"all|vehicles?|volumes?|counts?|only|type|on|in|road|\d\d?")
RATE = re.compile(r"(?i)(?<![a-z])(vph(pl)?|(veh(icle)?s?|pcus?) ?(/|per) ?(h|hr|hour)|flow rates?)(?![a-z])")
_STANDARD_NAME = re.compile(f"({'|'.join(APPROACHES)})?(U?L?T?R?)")
_COMPASS = "(?:north|south)? ?(?:east|west)?"
_APPROACH_IN_TEXT = re.compile(rf"\b(?:from {_COMPASS}|{_COMPASS} ?(?:bound|leg|approach)|[nsew]b)\b")


@dataclass(frozen=True)
class Label:
    """`text` is as written. Labels that differ only in `part`, a vehicle class or a lane, are summed.

    `aside` says why these are not vehicles on a known movement, if they are not. `lane` keeps lanes' totals apart.
    `detector` is the name in a row's detector column.
    """

    text: str
    movement: Movement = Movement()  # noqa: RUF009 - frozen
    part: str = ""
    aside: str = ""
    lane: str = ""
    detector: str = ""

    @property
    def name(self) -> str:
        return self.movement.name if self.movement.approach else self.text


def is_total(text: str) -> bool:
    return any(map(_TOTAL.fullmatch, terms(text))) and not {"other", "others"} & set(terms(text))


def is_subtotal(text: str) -> bool:
    """The total of some classes only, such as `All Trucks`."""
    return is_total(text) and any(_VEHICLE_CLASS.fullmatch(word) for word in terms(text) if "class" not in word)


def is_whole(text: str) -> bool:
    """Whether this stands for every class together."""
    return (is_total(text) and not is_subtotal(text)) or bool(_WHOLE.fullmatch(english(text)))


def is_count_word(heading: str) -> bool:
    """Whether a heading says only that these are vehicles, as `Volume` does. `Count #` numbers the counts."""
    if heading.casefold() == "nombre":  # In French. In Spanish it heads names, which are no numbers.
        return True
    return "#" not in heading[1:] and (is_whole(heading) or bool(_COUNT.fullmatch("".join(terms(heading)))))


def is_measure(text: str) -> bool:
    return any(map(_MEASURE.fullmatch, terms(text)))


def sheet_class(name: str) -> str:
    """The vehicle class, in a workbook that has a sheet for each."""
    if not is_class(name) or is_total(name):
        return ""
    return " ".join(_APPROACH_IN_TEXT.sub("", english(undated(name))).split())


def is_only_class(text: str) -> bool:
    """Whether this names one class, or all together, and nothing else: `Heavy Trucks`, but not `Truck Route 9`."""
    rest = [word for word in terms(text) if not _CLASS_FILLER.fullmatch(word)]
    is_plain = not re.search(r"[&+,]| - ", text) and all(is_class(word) or is_total(word) for word in rest)
    return is_plain and (is_class(text) or is_whole(text))


def is_not_vehicles(text: str) -> bool:
    return "motor" not in terms(text) and any(map(_NOT_VEHICLES.fullmatch, terms(text)))


def is_class(text: str) -> bool:
    return is_not_vehicles(text) or any(map(_VEHICLE_CLASS.fullmatch, terms(text)))


def is_bare_compass(text: str, name: str) -> bool:
    """Whether the text of the movement `name` leaves open which way traffic is heading."""
    spaced = english(text)
    return name[:2].casefold() not in spaced.split()[0] and not re.search(r"bound|from|leg|app|\b[nsew]b", spaced)


def approach_in(text: str, legs: bool = True) -> str:
    """The direction of travel in a heading that may also name the street: `Main St Northbound`."""
    if movement := parse_movement(english(text), legs):
        return movement.approach
    for phrase in reversed(_APPROACH_IN_TEXT.findall(english(text))):
        if movement := parse_movement(phrase):
            return movement.approach
    return ""


def leg_in(text: str) -> str:
    """The direction of travel on a leg, which may be given as `Main St N of 1st Ave`."""
    side = re.search(rf"\b([ns]?[ew]?|{_COMPASS}) of\b", english(text))
    return approach_in(text) or (approach_in(side[1]) if side else "")


def is_on(movement: str, approach: str) -> bool:
    """Whether a table of this approach, or of every one if it is blank, should hold the movement."""
    return not approach or standard_name(movement).startswith(approach)


def named(name: str) -> Label:
    """A name that the user gave. `EBLT` is a shared lane here, and `Total` or `Bikes` is only a name."""
    if match := _STANDARD_NAME.fullmatch(name):
        return Label(name, Movement(match[1] or "", match[2]))
    label = parse_label(name)
    return Label(name, label.movement, label.part if label.movement.name else "")


@lru_cache(maxsize=1024)
def parse_label(text: str) -> Label:
    """One heading, such as `NBL`, `Left`, `NB Left Trucks` or `NBT lane 2`."""
    parts = [word for word in terms(text) if not _UNIT.fullmatch(word)]
    if is_not_vehicles(text):
        return Label(text, aside=text)
    if is_measure(text) or is_subtotal(text):
        return Label(text, part="total" if is_total(text) or "%" in parts else "", aside=text)
    if is_total(text):
        whole = parse_movement(" ".join(word for word in parts if not _TOTAL.fullmatch(word)))
        return Label(text, whole if whole and whole.approach and whole.turns else Movement(), "total")
    classes = [word for word in parts if _VEHICLE_CLASS.fullmatch(word) or _PART.fullmatch(word)]
    rest = ["right" if word == "rtor" else word for word in parts if word == "rtor" or word not in classes]
    movement = parse_movement(" ".join(rest))
    if not movement and (after_street := re.search(r" ((?:[nsew]b|\w+bound) .+)", " ".join(rest))):
        movement = parse_movement(after_street[1])
    return Label(text, movement or Movement(), " ".join(classes))
