"""Now `forebay_live.feeds`."""

from forebay.moves import moved

moved(__name__, "forebay_live.feeds")
