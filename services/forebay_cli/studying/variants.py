"""Now `forebay_study.variants`."""

from forebay.moves import moved

moved(__name__, "forebay_study.variants")
