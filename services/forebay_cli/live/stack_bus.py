"""Now `forebay_live.stack_bus`."""

from forebay.moves import moved

moved(__name__, "forebay_live.stack_bus")
