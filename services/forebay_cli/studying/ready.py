"""Now `forebay_study.ready`."""

from forebay.moves import moved

moved(__name__, "forebay_study.ready")
