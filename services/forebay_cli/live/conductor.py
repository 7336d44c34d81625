"""Now `forebay_live.conductor`."""

from forebay.moves import moved

moved(__name__, "forebay_live.conductor")
