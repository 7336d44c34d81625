"""Now `forebay_wiring.services`."""

from forebay.moves import moved

moved(__name__, "forebay_wiring.services")
