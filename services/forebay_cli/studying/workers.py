"""Now `forebay_study.workers`."""

from forebay.moves import moved

moved(__name__, "forebay_study.workers")
