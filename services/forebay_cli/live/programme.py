"""Now `forebay_live.programme`."""

from forebay.moves import moved

moved(__name__, "forebay_live.programme")
