"""Moved to `forebay.assets.hydro.heads`."""

from forebay.moves import moved

moved(__name__, "forebay.assets.hydro.heads")
