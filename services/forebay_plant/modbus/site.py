"""Now `forebay_plant.field.site`."""

from forebay.moves import moved

moved(__name__, "forebay_plant.field.site")
