"""Now `forebay_study.replaying`."""

from forebay.moves import moved

moved(__name__, "forebay_study.replaying")
