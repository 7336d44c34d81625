"""Alarms as people meet them. `forebay.alarming.board` is how services raise them."""
