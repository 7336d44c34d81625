"""Now `forebay_plant.field.hosting`."""

from forebay.moves import moved

moved(__name__, "forebay_plant.field.hosting")
