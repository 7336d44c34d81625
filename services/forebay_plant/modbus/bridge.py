"""Now `forebay_plant.field.bridge`."""

from forebay.moves import moved

moved(__name__, "forebay_plant.field.bridge")
