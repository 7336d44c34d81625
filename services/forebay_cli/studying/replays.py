"""Now `forebay_study.replays`."""

from forebay.moves import moved

moved(__name__, "forebay_study.replays")
