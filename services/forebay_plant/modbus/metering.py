"""Now `forebay_plant.field.metering`."""

from forebay.moves import moved

moved(__name__, "forebay_plant.field.metering")
