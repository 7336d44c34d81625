"""Now `forebay_cli.arguments`."""

from forebay.moves import moved

moved(__name__, "forebay_cli.arguments")
