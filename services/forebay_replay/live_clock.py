"""Now `forebay_clock.clock`."""

from forebay.moves import moved

moved(__name__, "forebay_clock.clock")
