"""Now `forebay_live.backend`."""

from forebay.moves import moved

moved(__name__, "forebay_live.backend")
