"""Now `forebay_plant.field.station`."""

from forebay.moves import moved

moved(__name__, "forebay_plant.field.station")
