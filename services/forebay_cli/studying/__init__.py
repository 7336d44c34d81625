"""Earlier import paths of `forebay_study`."""
