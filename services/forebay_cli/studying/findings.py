"""Now `forebay_study.findings`."""

from forebay.moves import moved

moved(__name__, "forebay_study.findings")
