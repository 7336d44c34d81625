"""Moved to `forebay.assets.hydro.safe_flows`."""

from forebay.moves import moved

moved(__name__, "forebay.assets.hydro.safe_flows")
