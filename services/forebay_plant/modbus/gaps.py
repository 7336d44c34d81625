"""Now `forebay_plant.field.gaps`."""

from forebay.moves import moved

moved(__name__, "forebay_plant.field.gaps")
