"""Now `forebay_wiring.stack`."""

from forebay.moves import moved

moved(__name__, "forebay_wiring.stack")
