"""Now `forebay_study.comparison`."""

from forebay.moves import moved

moved(__name__, "forebay_study.comparison")
