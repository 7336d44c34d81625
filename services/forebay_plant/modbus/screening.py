"""Now `forebay_plant.field.screening`."""

from forebay.moves import moved

moved(__name__, "forebay_plant.field.screening")
