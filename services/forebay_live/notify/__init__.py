"""Telling people of alarms, and telling an outside monitor that Forebay is alive."""
