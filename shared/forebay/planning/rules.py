"""Moved to `forebay.assets.hydro.switches`."""

from forebay.moves import moved

moved(__name__, "forebay.assets.hydro.switches")
