"""How the plant service reaches a plant's controller over Modbus TCP."""

from forebay.portfolio.base import Strict


class Scada(Strict):
    host: str = "127.0.0.1"
