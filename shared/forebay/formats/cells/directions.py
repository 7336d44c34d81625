"""Knows the words for which way energy went: a trade's side, a meter's direction and a meter's tariffs.

No such list is complete. So a reader asks about a column that may hold a side or a direction in other words.
"""

import re

from forebay.formats.cells.content import fold

_SALES = "sell sale sold s verkauf vente venta venda vendita salg salj verkoop myynti sprzedaz prodej"
_PURCHASES = "buy purchase bought b kauf achat compra acquisto kjøp køb kop koop inkoop osto kupno zakup nakup"
SIDE_SIGNS = dict.fromkeys(_SALES.split(), 1) | dict.fromkeys(_PURCHASES.split(), -1)

_DRAWN = re.compile(
    r"\b(?:import(?:s|ed)?\b|consum|consomm|withdraw|offtake|drawn|bezug|netzbezug|verbrauch|entnahme|soutirage"
    r"|forbru[kg]|uttak|uttag|afname|verbruik|kulutus|prelievo|pobor|zuzycie|odber|spotreba)"
)
_FED = re.compile(
    r"\b(?:net\b|export|produ(?!ct\b|kt\b)|generat|output|inject|iniezione|immissione|inyecc|einspeis|erzeug|feed ?in"
    r"|fed\b|innmat|inmat|teruglever|tuotanto|vyroba)"
)
_TARIFF = re.compile(
    r"\b(?:day|night|(?:off |on )?peak|offpeak|high|low|ht|nt|hp|hc|t[1-4]|(?:tariff?|rate) ?[1-4]?|hochtarif"
    r"|niedertarif|tag|nacht|dag|natt?|jour|nuit|piek|dal)\b"
)


def _plain(text: str) -> str:
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|[_-]", " ", text))


def says_drawn(text: str) -> bool:
    """Tells whether a name has a word for energy that was drawn from the grid."""
    return bool(_DRAWN.search(_plain(text)))


def says_fed(text: str) -> bool:
    """Tells whether a name has a word for energy that was fed into the grid."""
    return bool(_FED.search(_plain(text)))


def without_tariff(name: str) -> str:
    """Returns a meter's name without words such as `Day` and `Night`, so that all its registers have one name."""
    return " ".join(re.findall(r"[^\s()\[\]]+", _TARIFF.sub("", _plain(name))))
