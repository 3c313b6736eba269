"""Headings and labels in plain English words, so that every rule is written once for all languages."""

import re
import unicodedata
from functools import lru_cache

from edge_agent.counts.movements import words

# French, German, Spanish, Portuguese, Italian, Dutch and Scandinavian words, with no accents, and English variants.
_SAME_AS = {
    "date": "datum fecha dato",
    "time": "zeit uhrzeit tijd tid temps tiempo horario orario horaire",
    "stamp": "horodatage horodate zeitstempel zeitpunkt tijdstip",
    "period": "periode periodo zeitraum",
    "interval": "intervall intervalle intervalo intervallo",
    "duration": "duree dauer duracion duracao durata duur",
    "start": "debut inicio inizio",
    "end": "fin ende fim einde",
    "year": "yr yyyy yy annee jahr ano anio anno jaar",
    "month": "mo mth mois monat mes mese maand",
    "day": "dd dy jour tag dia giorno dag",
    "hour": "hh hr heure heures stunde std hora horas ora ore uur",
    "minute": "mn minuto minutos minuti minuut",
    "second": "ss seconde sekunde segundo secondo",
    "site": "carrefour kreuzung knoten knotenpunkt anlage lsa bezeichnung standort zahlstelle interseccion cruce "
    "cruzamento incrocio kruispunt estacion",
    "name": "nom nombre nome naam nm",
    "number": "no num nr nummer numero",
    "detector": "det detecteur detektor capteur sensor sensore loop boucle schleife espira spira lus channel chan ch "
    "canal kanal canale kanaal",
    "lane": "voie spur fahrstreifen carril faixa corsia rijstrook",
    "direction": "dir richtung fahrtrichtung sens sentido direccion direcao direzione richting",
    "entry": "entrance entering enter arrival arriving inbound incoming ingress origin entree origine "
    "zufahrt von entrada origen origem ingresso",
    "exit": "exiting leave leaving outbound outgoing egress departing departure destination dest sortie "
    "ausfahrt nach salida saida destino uscita",
    "approach": "approche acceso",
    "movement": "mvmt mvt move mouvement movimiento movimento virage giro maneuver manoeuvre",
    "class": "classification category categorie categoria classe clase klasse fahrzeugart fahrzeugklasse verkehrsart "
    "usager mode",
    "type": "typ tipo",
    "count": "cnt qty actuations anzahl menge zahlung comptage compte conteo cantidad aforo contagem conteggio aantal",
    "volume": "vol volumen",
    "flow": "debit flujo flusso fluxo intensidad intensiteit",
    "vehicles": "vehs vehicule vehicules vehiculos veiculos veicoli fahrzeuge kfz voertuigen",
    "total": "gesamt summe totale totaal totaux somme suma tous todos alle",
    "occupancy": "occ ocu occup belegung belegt belegungsgrad occupation taux ocupacion ocupacao occupazione bezetting",
    "speed": "spd kmh vitesse geschwindigkeit velocidad velocidade velocita snelheid",
    "car": "voiture voitures pkw coche coches turismo turismos automovil automoviles carro carros automobili "
    "personenauto",
    "truck": "camion camions camiones camionnette camionnettes lkw caminhao caminhoes vrachtwagen lieferwagen "
    "lastzug sattelzug",
    "heavy": "lourd lourds pesado pesados pesanti schwer schwerverkehr zwaar",
    "light": "leger legers ligero ligeros livianos leves leggeri",
    "bus": "busse autobus autobuses onibus bussen",
    "motorcycle": "moto motos motocicleta motocicletas motocyclette motocyclettes motorrad motorrader krad",
    "bicycle": "velo velos cycliste cyclistes bicyclette bicyclettes fahrrad fahrrader rad rader radfahrer radverkehr "
    "bici bicis bicicleta bicicletas bicicletta biciclette ciclista ciclistas ciclisti fiets fietsen fietser fietsers "
    "cykel cykler sykkel trottinette trottinettes",
    "pedestrian": "pieton pietons fussganger fussgaenger fussverkehr peaton peatones pedestre pedestres peoes pedone "
    "pedoni voetganger voetgangers fotgangare",
    "north": "nord norte noord",
    "south": "sud sued sur sul zuid",
    "east": "est ost este leste oost",
    "west": "ouest oeste ovest",
    "left": "lefts gauche links linksabbieger izquierda esquerda sinistra linksaf",
    "right": "rights droite rechts rechtsabbieger derecha direita destra rechtsaf",
    "through": "throughs thrus straights geradeaus recto dritto rechtdoor",
    "turn": "turns turning turners",
}
_ENGLISH = {word: meaning for meaning, others in _SAME_AS.items() for word in others.split()}
_PHRASES = {
    r"(straight|through|thru) (through|thru|ahead|on|across|movements|lanes?)|tout droit|de frente": "through",
    r"(left|right) hand": r"\1",
    r"movement (?:a|à|a la) (left|right)": r"\1",
    r"approach (north|south|east|west)$": r"\1 approach",
    r"(?:go|going|turn) (left|right|straight|through)(?! turn)": r"\1",
    r"(m|motor) (cycle|bike|scooter)s?": "motorcycle",
    r"demi tour|turn around": "u turn",
}


@lru_cache(maxsize=8192)
def english(text: str) -> str:
    """`Vélos_légers` becomes `bicycle light`. Words that are not known stay, in lower case."""
    spaced = " ".join(_ENGLISH.get(_unaccented(word), word) for word in words(unicodedata.normalize("NFKC", text)))
    for phrase, meaning in _PHRASES.items():
        spaced = re.sub(rf"\b(?:{phrase})\b", meaning, spaced)
    return spaced


def _unaccented(word: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFD", word) if not unicodedata.combining(letter))


def terms(text: str) -> list[str]:
    return english(text).split()
