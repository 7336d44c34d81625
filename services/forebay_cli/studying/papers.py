"""Now `forebay_study.papers`."""

from forebay.moves import moved

moved(__name__, "forebay_study.papers")
