"""Now `forebay_live.bus`."""

from forebay.moves import moved

moved(__name__, "forebay_live.bus")
