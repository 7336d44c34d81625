"""Earlier import paths of `forebay_live`."""
