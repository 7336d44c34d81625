"""Now `forebay_live.embedded_bus`."""

from forebay.moves import moved

moved(__name__, "forebay_live.embedded_bus")
