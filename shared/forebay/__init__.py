"""The library that every Forebay service builds on."""
