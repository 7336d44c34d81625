"""A simulated exchange and system operator, for trainings and tests.

It is written from the publishers' rules and examples. It shares no protocol code, timetable or arithmetic with the rest
of Forebay, so a mistake on either side shows as a refusal or as a difference in the books.
"""
