"""Now `forebay_study.stack_replay`."""

from forebay.moves import moved

moved(__name__, "forebay_study.stack_replay")
