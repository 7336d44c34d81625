"""Now `forebay_clock.answers`."""

from forebay.moves import moved

moved(__name__, "forebay_clock.answers")
