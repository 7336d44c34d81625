"""Alarms as people meet them. `forebay.alarms` is how services raise them."""
